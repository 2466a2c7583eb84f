import time

import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState, Temperature
from std_msgs.msg import Float64

from support.files import example
from support.ros import stamp, time_of


def tclab(**source):
    return example(
        "tclab", measurements={"T1": {"std": 0.1} | source}, inputs={"Q1": {"initial": 0}}
    )


@pytest.mark.parametrize("qos", [10, qos_profile_sensor_data], ids=["reliable", "best_effort"])
def test_the_type_and_the_qos_come_from_the_graph(probe, qos):
    probe.start(tclab(topic="heat", field="temperature", variance_field="variance", delay=0.25))
    estimates, publisher = probe.listen(), probe.publisher(Temperature, "heat", qos)
    probe.feed(publisher, estimates, [stamp(Temperature(temperature=23.0, variance=1e-4), 7)])
    assert time_of(estimates[0]) == 6.75
    assert (estimates[0].values[1], estimates[0].std[1]) == pytest.approx((23, 0.01), rel=1e-3)


def test_a_message_without_a_header_has_the_time_of_receipt(probe):
    probe.start(tclab(topic="kelvin", offset=-273.15))
    estimates, publisher = probe.listen(), probe.publisher(Float64, "kelvin")
    before = time.time()
    probe.feed(publisher, estimates, [Float64(data=296.15)])
    assert before <= time_of(estimates[0]) <= time.time()
    assert estimates[0].values[1] == pytest.approx(23, abs=0.02)


def test_a_node_without_data_says_why(probe):
    config = example("turtlebot3", publish=None)
    config["measurements"] = {
        "wheel_speed": {"std": 1},
        "wheel_turn_rate": {"std": 1, "topic": "joints", "field": "velocty[0]"},
        "gyro": {"std": 1, "topic": "gyro", "qos": "reliable"},
    }
    probe.start(config)
    probe.says("/gyro: it has no publisher")
    probe.publisher(Float64, "gyro", qos_profile_sensor_data, matched=False)
    probe.says("/gyro: its publisher's QoS is weaker")
    joints = probe.publisher(JointState, "joints")
    probe.says("/joints: its publisher sends nothing")
    joints.publish(JointState(velocity=[1.0]))
    probe.says("did you mean 'velocity'")


def test_a_publisher_of_the_wrong_type_is_named(probe):
    probe.publisher(Float64, "measurements", matched=False)
    probe.start(tclab())
    probe.says("wrong type, std_msgs/msg/Float64")
    probe.until(lambda: "waiting for" in probe.log.read_text())


def test_remaps_apply_once(probe):
    sensors = {"T1": {"std": 0.1, "topic": "a"}}
    config = example("tclab", inputs={"Q1": {"initial": 0, "topic": "b"}}, measurements=sensors)
    probe.start(config, remaps=["a:=b", "b:=a"])
    estimates = probe.listen()
    probe.feed(probe.publisher(Float64, "b"), estimates, [Float64(data=23.0)])
    assert estimates[0].values[1] == pytest.approx(23, abs=0.2)
