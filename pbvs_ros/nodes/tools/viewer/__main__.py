"""The viewer's process, as `ViewerProcess` starts it: CELL_FILE NAMESPACE RIGHTS."""

import os
import signal
import sys
from pathlib import Path

from pbvs_ros.errors import InputError, JobError
from pbvs_ros.nodes.bringup.signals import STOP_SIGNALS
from pbvs_ros.process import configure_libraries

_NICENESS = 10


def main(file: str, namespace: str, rights: str) -> None:
    os.nice(_NICENESS)  # before any thread is started
    for number in STOP_SIGNALS:  # it ends after its parent's nodes, so the page shows them brake
        signal.signal(number, signal.SIG_IGN)
    configure_libraries()
    from pbvs_ros.nodes.bringup.standalone import ensure_ros

    ensure_ros()
    from pbvs_ros.config.cell import load_cell
    from pbvs_ros.nodes.tools.viewer.live import serve
    from pbvs_ros.viewer import Rights

    serve(
        load_cell([Path(file)], {}, namespace), namespace, Rights[rights] is Rights.STOP_AND_START
    )


try:
    main(*sys.argv[1:])
except (InputError, JobError) as error:
    sys.exit(f"viewer: {error}")
