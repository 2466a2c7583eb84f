import runpy

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.problems import PROBLEMS
from support.files import ROOT

REFERENCE = ROOT.parent / "shared" / "benchmark_problems.py"


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference problems are not here")
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_problems_are_the_reference_ones(name):
    ours, reference = PROBLEMS[name], runpy.run_path(REFERENCE)["PROBLEMS"][name]
    for found, expected in zip(ours.data(100), reference.simulate(100), strict=True):
        assert_allclose(found, expected, atol=1e-10)
    assert_array_equal([ours.lower, ours.upper], [reference.lower, reference.upper])
