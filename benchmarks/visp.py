"""Building our drivers of Debian's ViSP."""

import subprocess
import sysconfig
from pathlib import Path


def build(name, folder, libraries):
    """The path of the program; None without g++ and libvisp-dev."""
    program, source = Path(folder, name), Path(__file__).with_name(f"{name}.cpp")
    includes = ["opencv4", "eigen3", sysconfig.get_config_var("MULTIARCH")]
    command = ["g++", "-O2", source, "-o", program, *(f"-I/usr/include/{i}" for i in includes)]
    try:
        subprocess.run(
            [*command, *(f"-lvisp_{name}" for name in (*libraries, "io", "core"))], check=True
        )
    except (OSError, subprocess.CalledProcessError):
        print("ViSP is left out: it needs g++ and libvisp-dev.")
        return None
    return program
