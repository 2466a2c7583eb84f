import importlib.util
import itertools
import re
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from sensor_msgs.msg import Temperature

from support.files import ROOT, example, write_yaml
from support.manual import blocks_of, follow
from support.ros import sample, stamp, time_of

needs_launch = pytest.mark.skipif(
    not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")),
    reason="launch_ros and the ros2 command are not installed",
)


def end(process):
    process.send_signal(signal.SIGINT)
    return process.wait(60)


@needs_launch
def test_the_reactor(probe):
    estimates = probe.listen(topic="/mhe/estimate", matched=False)
    process = probe.run(["ros2", "launch", "-n", "mhe_ros", "cstr.launch.py", "rate:=200"])
    probe.until(lambda: estimates and time_of(estimates[-1]) > 400)
    assert estimates[-1].values[2] == pytest.approx(0.8, abs=0.08)
    assert end(process) == 0 and probe.log.read_text().count("finished cleanly") == 2


@needs_launch
def test_a_users_configuration(probe):
    config = write_yaml(probe.folder / "my: tank #1.yaml", example("tclab"))
    arguments = [f"config:={config}", f"namespace:={probe.namespace}", "use_sim_time:=false"]
    process = probe.run(["ros2", "launch", "-n", "mhe_ros", "estimator.launch.py", *arguments])
    estimates = probe.listen()
    probe.feed(probe.publisher(), estimates, [sample(1, T1=23)])
    assert estimates[0].values[1] == pytest.approx(23, abs=0.05)
    assert end(process) == 0


def demo(probe):
    command = [sys.executable, "-m", "mhe_ros.cli.live_demo", str(probe.folder / "demo.png")]
    return probe.run(command)


def children(process):
    listed = subprocess.run(["ps", "-o", "pid=", "--ppid", str(process.pid)], capture_output=True)
    return listed.stdout.split()


def are_gone(pids):
    return subprocess.run(["ps", "-p", b",".join(pids)], capture_output=True).returncode == 1


def test_the_demo(probe):
    process = demo(probe)
    probe.until(lambda: "Estimating" in probe.log.read_text())
    nodes = children(process)
    assert process.wait(240) == 0 and are_gone(nodes)
    assert float(re.search(r"concentration: RMSE ([\d.]+)", probe.log.read_text())[1]) <= 0.006
    assert (probe.folder / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_ends_the_demo_and_its_nodes(probe):
    process = demo(probe)
    probe.until(lambda: "Estimating" in probe.log.read_text())
    nodes = children(process)
    assert end(process) == 130 and nodes and are_gone(nodes)


def test_the_tutorial_ends_with_a_running_node(probe, cli):
    follow(ROOT / "docs" / "tutorial.md", cli)
    if needs_launch.args[0]:
        command = [
            sys.executable,
            "-m",
            "mhe_ros.ros.main",
            "--ros-args",
            "-p",
            "config:=tuned.yaml",
        ]
    else:
        command = shlex.split(blocks_of(ROOT / "docs" / "tutorial.md")[-1][1])
    process, reading = probe.run(command), Temperature(temperature=23.0)
    estimates = probe.listen(topic="/mhe/estimate")
    publisher = probe.publisher(Temperature, "/heater/temperature", matched=False)
    for t in itertools.count(1):
        publisher.publish(stamp(reading, t))
        probe.pause(0.1)
        assert t < 600, probe.log.read_text()
        if estimates:
            break
    assert estimates[0].values[0] == pytest.approx(23, abs=0.1) and end(process) == 0
