import os
import re
import signal
import subprocess
import sys

import pytest

from mhe_ros.startup import OLDEST
from support.files import ROOT


def test_the_oldest_versions_are_the_same_everywhere():
    listed = re.findall(r"(\S+)>=([\d.]+)", (ROOT / "requirements.txt").read_text())
    assert dict(listed) == OLDEST
    in_package = re.findall(r'exec_depend version_gte="(\S+)"', (ROOT / "package.xml").read_text())
    assert sorted(in_package) == sorted(OLDEST.values())


def start(module, folder):
    environment = os.environ | {"PYTHONPATH": f"{folder}:{os.environ.get('PYTHONPATH', '')}"}
    command, pipes = [sys.executable, "-m", *module.split()], subprocess.PIPE
    return subprocess.Popen(
        command, env=environment, cwd=ROOT, stdout=pipes, stderr=pipes, text=True
    )


@pytest.mark.parametrize("module", ["mhe_ros demo", "mhe_ros.ros.main"])
def test_too_old_a_package_gives_one_line(module, tmp_path):
    (folder := tmp_path / "tqdm-4.57.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: tqdm\nVersion: 4.57.0\n")
    process = start(module, tmp_path)
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 2 and "tqdm 4.57.0" in line and "pip install 'tqdm>=4.60'" in line


@pytest.mark.parametrize(
    "module, status",
    [("mhe_ros demo", 130), ("mhe_ros.ros.main", 0), ("mhe_ros.ros.plant", 0)],
)
def test_ctrl_c_during_the_imports_is_quiet(module, status, tmp_path):
    if not status:
        pytest.importorskip("mhe_ros.msg")
    (tmp_path / "numba.py").write_text("import time; print(flush=True); time.sleep(60)")
    process = start(module, tmp_path)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert process.communicate()[1] == "" and process.returncode == status


def test_a_launch_file_needs_no_solver():
    """`ros2 launch` runs on the system's Python, which may not have the requirements."""
    program = "import sys, mhe_ros.importing.parameter_file; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
