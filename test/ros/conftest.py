import contextlib
import ctypes
import importlib
import importlib.util
import os
import subprocess
import sys

import pytest

HAS_ROS = all(map(importlib.util.find_spec, ("rclpy", "mhe_ros.msg")))
collect_ignore_glob = [] if HAS_ROS else ["test_*.py"]

TF2_MSGS = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "package.xml": """<package format="3"><name>tf2_msgs</name><version>0.0.0</version>
        <description>A stand-in</description><license>Apache-2.0</license>
        <maintainer email="maintainers@mhe-ros.invalid">The mhe_ros developers</maintainer>
        <depend>geometry_msgs</depend><member_of_group>rosidl_interface_packages</member_of_group>
        <export><build_type>ament_cmake</build_type></export></package>""",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.20)
        project(tf2_msgs)
        find_package(ament_cmake REQUIRED)
        find_package(rosidl_default_generators REQUIRED)
        find_package(geometry_msgs REQUIRED)
        rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
        ament_package()""",
}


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


@pytest.fixture(scope="session")
def with_tf(tmp_path_factory):
    """The environment of a node that has tf2_msgs, which is built here if it is not installed."""
    if importlib.util.find_spec("tf2_msgs"):
        return dict(os.environ)
    folder = tmp_path_factory.mktemp("tf2_msgs")
    (folder / "msg").mkdir()
    for name, text in TF2_MSGS.items():
        (folder / name).write_text(text)
    prefix = folder / "install"
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}"]
    for step in (
        ["-B", "build", "-DBUILD_TESTING=OFF", *options],
        ["--build", "build", "--target", "install", "-j", "2"],
    ):
        subprocess.run(["cmake", *step], cwd=folder, check=True)
    # This process has started, so it finds the libraries only if they are loaded already.
    libraries = list(prefix.glob("lib/*.so"))
    for library in libraries * len(libraries):
        with contextlib.suppress(OSError):
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    packages = next(prefix.glob("**/tf2_msgs/msg/__init__.py")).parents[2]
    sys.path.append(str(packages))
    importlib.invalidate_caches()
    added = {"PYTHONPATH": packages, "LD_LIBRARY_PATH": prefix / "lib"}
    return os.environ | {k: f"{path}:{os.environ.get(k, '')}" for k, path in added.items()}
