"""`python -m pbvs_ros.nodes EXECUTABLE`, which works wherever the package is installed."""

import sys

from pbvs_ros.nodes.executables import run

sys.exit(run(sys.argv.pop(1)))
