import importlib
import importlib.util

import pytest

HAS_ROS = all(map(importlib.util.find_spec, ("rclpy", "mhe_ros.msg")))
collect_ignore_glob = [] if HAS_ROS else ["test_*.py"]


@pytest.fixture(scope="session")
def context():
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def probe(context, tmp_path):
    from support.ros import probing

    with probing(tmp_path) as probe:
        yield probe
    assert not probe.process or "Traceback" not in probe.log.read_text()
