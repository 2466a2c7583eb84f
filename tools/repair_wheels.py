"""Points the ROS wheels' CMake files at this machine's Python and NumPy headers.

They name folders of the machine that built them, which CMake refuses.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

HEADERS = {"numpy": np.get_include(), "python": sysconfig.get_paths()["include"]}

for path in Path(sys.prefix).glob("share/*/cmake/*generator_pyExport.cmake"):
    path.write_text(
        re.sub(
            r'/opt/python/[^;"]*',
            lambda found: HEADERS["numpy" if "numpy" in found[0] else "python"],
            path.read_text(),
        )
    )
