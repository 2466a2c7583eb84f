import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.motions import travelling
from mhe_ros import Estimator
from mhe_ros.config.parse import parse_config
from support.bodies import error_of
from support.files import example


def inertial(**changes):
    config = parse_config(example("inertial", **changes))
    return Estimator(config.model, config)


@pytest.fixture(scope="module")
def estimator():
    return inertial()


def navigate(estimator, motion, std=0.05, every=25, rows=None, late=0):
    """Yields each fix's row and estimate."""
    errors = np.random.default_rng(0).normal(0, std, motion.position.shape)
    for k in rows or range(len(motion.t)):
        estimator.set_input(motion.t[k], np.append(motion.gyro[k], motion.accel[k]))
        if k % every == 0:
            yield k, estimator.step(motion.t[k], motion.position[k] + errors[k], std={"fix": std})
        elif late and k % every == 2 and k > every:
            estimator.insert(motion.t[k - late], motion.position[k - late] + errors[k - late])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("speed", "is_in_hand", "rest", "std"),
    [(12, False, 20, 0.05), (20, False, 0, 0.05), (1.4, True, 5, 0.05), (1.4, True, 0, 1.0)],
)
def test_it_finds_its_heading_and_is_honest_until_then(
    estimator, seed, speed, is_in_hand, rest, std
):
    estimator.reset()
    motion = travelling(seed, speed, is_in_hand, rest, seconds=90)
    found = list(navigate(estimator, motion, std))
    errors = np.array([error_of(e, motion.attitude[k]) for k, e in found])
    stds = np.array([e.std("attitude") for _, e in found])
    assert (np.abs(errors[:, 2]) < 6 * stds[:, 2]).all()
    assert np.mean(np.abs(errors[:, 2]) < 1.96 * stds[:, 2]) > 0.8
    assert abs(errors[-1, 2]) < 0.25 and stds[-1, 2] < 0.35 and np.abs(errors[-1, :2]).max() < 0.03
    assert np.mean([e.status == "ok" for _, e in found]) > 0.97


def test_a_long_rest_teaches_no_heading(estimator):
    estimator.reset()
    motion = travelling(0, 10, False, rest=400, seconds=400)
    shaken = motion._replace(accel=np.random.default_rng(1).normal(motion.accel, 0.2))
    assert min(e.std("attitude_z") for _, e in navigate(estimator, shaken, every=100)) > 0.7


@pytest.mark.parametrize("method", ["rti", "converged", "one_step_ahead"])
def test_late_fixes_and_a_checkpoint_during_the_search(method, tmp_path):
    estimator, motion = inertial(method=method, horizon=3), travelling(1, 10, False, 12, seconds=24)
    list(navigate(estimator, motion, every=100, rows=range(1150), late=30))
    estimator.save(tmp_path / "saved")
    ends = []
    for _ in range(2):
        *_, (k, last) = navigate(estimator, motion, every=100, rows=range(1150, 2400), late=30)
        ends.append(last.values)
        estimator.load(tmp_path / "saved")
    assert_array_equal(*ends)
    assert abs(error_of(last, motion.attitude[k])[2]) < 3 * last.std("attitude_z") < 0.3
