import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, Model
from mhe_ros.stream.message import Message
from mhe_ros.stream.stream import Listener, Stream


class Heard(Listener):
    def __init__(self, is_constrained=False, **changes):
        m = Model("cart")
        x = m.state("x")
        m.ode(x, m.input("speed"))
        m.output("fix", x)
        if is_constrained:
            m.constraint("wall", 2 * x, max=5)
        config = {
            "states": {
                "x": {"initial": 0, "std": 1, "noise": 0.1, "max": 100 if is_constrained else 2.5}
            },
            "measurements": {"fix": {"std": 0.01}},
            "period": 0.5,
        }
        self.estimates, self.stream = [], Stream(Estimator(m, config | changes), self)

    def on_estimate(self, estimate, stamp):
        self.estimates.append(estimate)

    def drive(self, seconds, fixes_until=2.1, lag=0.0):
        for k in range(round(seconds * 20)):
            t = 100 + k / 20
            self.stream.push(Message("speed", t, np.ones(1), received=t + lag))
            if k % 10 == 1 and k / 20 < fixes_until:
                self.stream.push(
                    Message("fix", t + 0.01, None, np.array([t - 99.99]), received=t + 0.01 + lag)
                )
        return np.array([estimate.t - 100 for estimate in self.estimates])


@pytest.mark.parametrize("is_constrained", [False, True])
def test_each_input_gets_an_estimate_within_the_limits_until_the_sensors_are_overdue(
    is_constrained,
):
    heard = Heard(is_constrained, rate="inputs")
    t = heard.drive(6)
    assert len(t) == 120 + 5 and (np.diff(t) > 0).all()
    assert_allclose([e["x"] for e in heard.estimates], t.clip(0, 2.5), atol=1e-3)
    for estimate, since in zip(heard.estimates[50:], t[50:] - 2.06, strict=True):
        assert (estimate.status == "ok") == (since < 1.5)
        assert estimate.covariance[0, 0] == pytest.approx(1e-4 + 0.01 * since, rel=0.01)


def test_a_fixed_rate_has_its_own_times_and_goes_on_in_silence():
    heard = Heard(rate=8, publish_samples=False)
    heard.drive(2)
    for now in np.arange(102, 103, 0.03):
        heard.stream.predict(now)
    assert_allclose([e.t - 100 for e in heard.estimates], np.arange(24) / 8)


def test_estimates_can_follow_the_clock_of_receipt():
    plain, ahead = (Heard(rate=10, predict_to_now=flag).drive(2, lag=0.4) for flag in (False, True))
    assert plain[-1] == pytest.approx(1.9) and ahead[-1] == pytest.approx(2.3)


def test_every_thins_readings_and_counts_them():
    heard = Heard(measurements={"fix": {"std": 0.01, "every": 1.0}})
    assert_allclose(heard.drive(4, 4), [0.06, 1.06, 2.06, 3.06])
    assert str(heard.stream.tallies["fix"]) == "4 used, 4 dropped: thinned by `every`"
