"""Small versions of the studies of `make papers`."""

import numpy as np
import pytest

from papers import alessandri, ji, methods, rao


def test_constraints_beat_the_kalman_filter_and_a_longer_window_helps():
    short, long = (rao.one_sided_estimator(arrival="filter", horizon=n) for n in (2, 10))
    errors = [rao.one_sided_rmse(e, runs=3) for e in (long, short, rao.kalman_filter())]
    assert errors[0] < errors[1] < errors[2] / 2
    assert rao.unstable_errors("smoothing")[-1] < 1e-6


def test_estimating_the_process_noise_helps():
    found = alessandri.advances(3, seeds=1)
    error = {name: alessandri.rms(values - found["truth"]) for name, values in found.items()}
    assert error["Algorithm 1"] < 0.9 * error["Algorithm 1, no w"]
    assert error["Algorithm 2"] == pytest.approx(error["Algorithm 1"], rel=0.2)


def test_the_sensitivity_update_nears_the_optimum_as_the_horizon_grows():
    short, long = (alessandri.approximate(n, seeds=1) for n in (1, 10))
    assert alessandri.rms(long["Eᵋ"] - long["E°"]) < alessandri.rms(short["Eᵋ"] - short["E°"]) / 3
    assert alessandri.rms(short["E⁺"] - short["E°"]) < 1e-4


def test_each_of_jis_estimators_is_best_on_its_own_objective():
    found = ji.outcomes(runs=12)
    objectives = np.array([found[name].objectives[:3] for name in ji.OBJECTIVES])
    assert objectives.argmin(axis=0).tolist() == [0, 1, 2]
    assert all(found[name].squared_errors.mean() < 0.1 for name in ji.OBJECTIVES)
    assert found["ekf"].squared_errors.mean() > 10


def test_a_window_beats_a_filter_where_constraints_matter():
    window, ekf = (methods.row_of({"method": name}, runs=6) for name in ("rti", "ekf"))
    assert window[-1] < ekf[-1] / 2 and window[-2] < ekf[-2] / 2
