"""Generated C, its cache, and the interpreter."""

import os
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator
from mhe_ros.codegen import native
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.jit.cache import cache_folder
from support.linear import run, values
from support.systems import oscillator, simulated, tank


@pytest.fixture
def cache(tmp_path, monkeypatch):
    Estimator(*tank())  # The kernels stay loaded, so only the model is compiled anew.
    monkeypatch.setenv("MHE_ROS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def is_compiled(estimator):
    return inside_of(estimator).solver.problem.plant.dynamics.handle == native.COMPILED


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_numbers_are_the_same(cache, monkeypatch, caplog, compiler):
    monkeypatch.delenv("MHE_ROS_CACHE")
    _, y, u = simulated(*oscillator(True), 30)
    compiled = Estimator(*oscillator(True))
    monkeypatch.setenv("MHE_ROS_CACHE", str(cache))
    monkeypatch.setenv("CC", compiler)
    native._say_once.cache_clear()
    interpreted, _ = Estimator(*oscillator(True)), Estimator(*tank())
    assert is_compiled(compiled) and not is_compiled(interpreted)
    assert caplog.text.count("CasADi's interpreter") == 1
    assert_allclose(*(values(run(e, y, u, 0.3)) for e in (compiled, interpreted)), atol=1e-12)


def test_the_cache_goes_by_content(cache):
    Estimator(*tank(parameters={"valve": 0.1}))
    (library,) = cache.glob("*.so")
    native._library.cache_clear()
    written = library.stat().st_mtime_ns
    Estimator(*tank(parameters={"valve": 0.3}, horizon=3))
    assert list(cache.glob("*.so")) == [library] and library.stat().st_mtime_ns == written
    Estimator(*tank())
    assert len(list(cache.glob("*.so"))) == 2


def test_a_damaged_library_is_compiled_anew(cache, monkeypatch):
    Estimator(*tank())
    (library,) = cache.glob("*.so")
    (other := cache.with_name("other")).mkdir(mode=0o700)
    (other / library.name).write_bytes(library.read_bytes()[:3000])
    monkeypatch.setenv("MHE_ROS_CACHE", str(other))
    assert is_compiled(Estimator(*tank()))
    assert (other / library.name).stat().st_size > 3000


@pytest.mark.parametrize(
    "fault", ["other users can write", "belongs to another user", "Not a directory"]
)
def test_an_unfit_cache_is_not_used(cache, monkeypatch, caplog, fault):
    if fault == "Not a directory":
        cache.touch()
        monkeypatch.setenv("MHE_ROS_CACHE", str(cache / "inside"))
    else:
        cache.mkdir()
        cache.chmod(0o777 if "write" in fault else 0o700)
    if "belongs" in fault:
        monkeypatch.setattr(os, "geteuid", lambda: cache.stat().st_uid + 1)
    assert is_compiled(Estimator(*tank())) and fault in caplog.text
    assert cache_folder() != cache and not list(cache.glob("*"))


def test_damaged_kernels_are_compiled_anew_by_two_processes_at_once(tmp_path):
    program = (
        "import numpy as np; from mhe_ros.jit.kernel import bind;"
        "from mhe_ros.solver import allocate, inputs;"
        "print(bind(inputs.entry_before, allocate.constant_inputs(np.zeros(1), np.zeros(1)))(1.0))"
    )

    def start():
        environment = os.environ | {"MHE_ROS_CACHE": str(tmp_path)}
        return subprocess.Popen(
            [sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE
        )

    assert start().communicate()[0] == b"0\n"
    files = list(tmp_path.rglob("*.nb?"))
    for file in files:
        file.write_bytes(file.read_bytes()[:50])
    assert files and [process.communicate()[0] for process in [start(), start()]] == [b"0\n"] * 2
