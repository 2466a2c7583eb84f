import signal

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from numpy.testing import assert_array_equal
from std_srvs.srv import Trigger

from mhe_ros import Estimator
from mhe_ros.models import tclab
from mhe_ros.srv import SetState
from support.files import example
from support.ros import sample

CONFIG = example("tclab", inputs={"Q1": {"initial": 40}})


def heat(times):
    return [sample(t, T1=22 + 0.1 * t) for t in times]


def in_library(estimator, times):
    return [estimator.step(t, 22 + 0.1 * t) for t in times][-1].values


def test_the_lifecycle(probe):
    def change(name):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        return probe.call(ChangeState, "change_state", transition=transition).success

    def state():
        return probe.call(GetState, "get_state").current_state.label

    probe.start(CONFIG, autostart="false")
    assert not change("ACTIVATE") and not change("CLEANUP") and state() == "unconfigured"
    assert probe.set_parameter("config", "nowhere.yaml").successful and not change("CONFIGURE")
    assert probe.set_parameter("config", str(probe.folder / "config.yaml")).successful
    estimates, publisher = probe.listen(matched=False), probe.publisher(matched=False)
    for _ in range(2):
        assert change("CONFIGURE") and state() == "inactive"
        assert not publisher.get_subscription_count()
        assert change("ACTIVATE") and state() == "active"
        probe.until(publisher.get_subscription_count)
        probe.health()
        probe.feed(publisher, estimates, heat([1, 2]))
        assert change("DEACTIVATE") and change("CLEANUP")
        probe.until(lambda: not publisher.get_subscription_count())
    assert estimates[1].values == estimates[3].values


def test_services_and_noise_parameters(probe):
    probe.start(CONFIG)
    estimates, publisher, library = probe.listen(), probe.publisher(), Estimator(tclab(), CONFIG)
    probe.feed(publisher, estimates, heat(range(1, 30)))
    assert probe.call(Trigger, "reset").success
    probe.feed(publisher, estimates, heat([1, 2, 3]))
    assert_array_equal(estimates[-1].values, in_library(library, [1, 2, 3]))

    assert (
        "did you mean 'TH'" in probe.call(SetState, "set_state", names=["Th"], values=[1.0]).message
    )
    assert probe.call(SetState, "set_state", names=["TH"], values=[30.0], std=[0.5]).success
    library.set_state({"TH": 30}, {"TH": 0.5})
    for bad, reason in ((-1.0, "from 0 to"), ("much", "number")):
        refusal = probe.set_parameter("measurements.T1.std", bad)
        assert not refusal.successful and reason in refusal.reason
    assert probe.set_parameter("measurements.T1.std", 2).successful
    library.set_noise({"measurements.T1.std": 2})
    probe.feed(publisher, estimates, heat([4, 5]))
    assert_array_equal(estimates[-1].values, in_library(library, [4, 5]))
    assert "set the parameter `checkpoint`" in probe.call(Trigger, "save").message


@pytest.mark.parametrize("period", [0, 0.2])
def test_a_restart_from_a_checkpoint_continues_with_the_same_numbers(probe, period):
    path = probe.folder / "state.json"
    first = probe.start(CONFIG, checkpoint=path, checkpoint_period=period)
    estimates, publisher = probe.listen(), probe.publisher()
    probe.feed(publisher, estimates, heat(range(1, 30)))
    if period:
        probe.until(lambda: path.exists() and '"time": 29.0' in path.read_text())
    else:
        assert probe.call(Trigger, "save").success
    first.send_signal(signal.SIGKILL if period else signal.SIGINT)
    first.wait()
    probe.start(CONFIG, checkpoint=path)
    probe.health(lambda report: report["samples"] == "0")
    probe.health()
    probe.feed(publisher, estimates, heat(range(30, 35)))
    assert_array_equal(estimates[-1].values, in_library(Estimator(tclab(), CONFIG), range(1, 35)))


def test_a_checkpoint_of_another_model_is_refused_and_kept(probe):
    Estimator.from_file("cstr").save(path := probe.folder / "state.json")
    before = path.read_bytes()
    assert probe.start(CONFIG, checkpoint=path, checkpoint_period=0.1).wait(120) == 2
    assert "another model, 'cstr'" in probe.log.read_text() and path.read_bytes() == before
