"""kill -9 in the middle of a write. That of a replay is with the commands' tests."""

import os
import signal
import subprocess
import sys
import time

import pytest

from mhe_ros import Estimator
from support.systems import tank

SAVING = """
import itertools, sys
from mhe_ros import Estimator
estimator = Estimator.from_file("cstr")
for t in itertools.count():
    estimator.step(t, [0.73])
    estimator.save(sys.argv[1])
"""
# It leaves half a library, and takes its caller down with it.
DYING_COMPILER = """#!/bin/sh
while [ $# -gt 1 ]; do
  if [ "$1" = -o ]; then printf '\\177ELF' > "$2"; kill -9 $PPID; fi
  shift
done
exec cc --version
"""


def test_during_a_checkpoint(tmp_path):
    path = tmp_path / "checkpoint"
    with subprocess.Popen([sys.executable, "-c", SAVING, path]) as process:
        while not (path.exists() and list(tmp_path.glob(".*.partial"))):
            assert process.poll() is None
            time.sleep(0.001)
        process.kill()
    estimator = Estimator.from_file("cstr")
    estimator.load(path)
    assert estimator.step(estimator.time + 1, [0.73])["temperature"] == pytest.approx(
        0.73, abs=0.02
    )


def test_during_a_compile(tmp_path, monkeypatch, caplog):
    Estimator(*tank())  # The kernels stay loaded, so only the model is compiled anew.
    monkeypatch.setenv("MHE_ROS_CACHE", str(tmp_path / "cache"))
    compiler = tmp_path / "compiler"
    compiler.write_text(DYING_COMPILER)
    compiler.chmod(0o700)
    monkeypatch.setenv("CC", str(compiler))
    if (child := os.fork()) == 0:
        try:
            Estimator(*tank())
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    compiler.write_text('#!/bin/sh\nexec cc "$@"\n')
    assert Estimator(*tank()).step(0, [1.0])["level"] == pytest.approx(1.0)
    assert "interpreter" not in caplog.text
