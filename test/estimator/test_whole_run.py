import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mhe_ros import Estimator
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.estimator.results import parts_of
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.passes import estimates_along
from support.systems import tank


def begun(seed, hold="after"):
    """A filter after its first sample, and further rows at random times."""
    random = np.random.default_rng(seed)
    estimator = Estimator(*tank(method="ekf", inputs={"inflow": {"initial": 0.2, "hold": hold}}))
    estimator.step(0.0, [1.0])
    values = random.normal([0.2, 1, 0.03], [0.05, 0.05, 0.003], (60, 3))
    values[random.random(values.shape) < [0.3, 0.5, 0.7]] = np.nan
    return estimator, Run(np.cumsum(random.uniform(0.01, 2, 60)), *np.hsplit(values, 3))


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["after", "before", "linear"]))
def test_it_gives_the_numbers_of_single_samples_and_changes_nothing(seed, hold):
    estimator, run = begun(seed, hold)
    at_once = inside_of(estimator).filtered_ahead(run)
    for name, part in parts_of(estimates_along(estimator, run)).items():
        assert_array_equal(at_once[name], part)


@pytest.mark.parametrize("part, change", [("readings", 1e6), ("t", 1e9)])
def test_what_needs_the_timeline_is_left_to_it(part, change):
    estimator, run = begun(0)
    getattr(run, part)[30:] += change
    assert inside_of(estimator).filtered_ahead(run) is None and estimator.time == 0
