import subprocess
import sys

import numba
import pytest

from mhe_ros import MheError
from mhe_ros.jit import numba_internals
from support.files import ROOT


def test_the_requirement_admits_the_versions_that_were_tried():
    assert numba_internals.REQUIREMENT in (ROOT / "requirements.txt").read_text().split()


def test_a_missing_private_part_is_named_at_the_start():
    program = (
        "import numba.core.codegen as part; del part.JITCodeLibrary; from mhe_ros import Estimator"
    )
    ended = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT
    )
    last_line = ended.stderr.splitlines()[-1]
    assert (
        f"does not work with Numba {numba.__version__}" in last_line and "pip install" in last_line
    )


def test_a_failure_to_compile_is_put_down_to_an_untried_version(monkeypatch):
    with pytest.raises(AttributeError), numba_internals.explained():
        raise AttributeError("_final_module")
    monkeypatch.setattr(numba_internals, "SUPPORTED", ((0, 1), (0, 2)))
    with pytest.raises(MheError, match="does not work with Numba"), numba_internals.explained():
        raise AttributeError("_final_module")
