"""`make demo`: the reactor and the estimator as two ROS nodes, or in one process without ROS."""

import contextlib
import functools
import importlib.util
import sys
from pathlib import Path

from mhe_ros.cli.main import run
from mhe_ros.cli.printing import print_reactor
from mhe_ros.estimator.estimator import Estimator
from mhe_ros.progress_bar import progress
from mhe_ros.simulation.reactor import SAMPLES, run_in_process


def live_demo(plot: Path) -> int:
    if not all(map(importlib.util.find_spec, ("rclpy", "mhe_ros.msg"))):
        print("There is no ROS here, so the reactor and the estimator run in one process.")
        print_reactor(run_in_process(), plot)
        return 0
    from mhe_ros.ros.demo import commands, run_nodes

    Estimator.from_file("cstr")  # Any compiling has its own progress bar.
    how = "with `ros2 launch`" if len(commands()) == 1 else "as two nodes"
    print(f"Starting the reactor and the estimator {how}. They run for 20 s.", flush=True)
    with contextlib.ExitStack() as stack:
        # The bar begins with the first estimate, so that the nodes' start is not its pace.
        bar = functools.cache(lambda: stack.enter_context(progress(SAMPLES, "samples")))
        result = run_nodes(lambda count: bar()(count))
    print_reactor(result, plot)
    return 0


if __name__ == "__main__":
    sys.exit(run(lambda: live_demo(Path(sys.argv[1]))))
