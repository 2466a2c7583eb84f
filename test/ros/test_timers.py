import time

from mhe_ros.ros.spin import make_executor
from mhe_ros.ros.timers import steady_timer


def test_a_timer_goes_on_after_the_executor_was_busy(probe):
    probe.executor.remove_node(node := probe.node)
    ticks, executor = [], make_executor()
    executor.add_node(node)
    timer, other = steady_timer(node, 0.1, lambda: ticks.append(1)), steady_timer(node, 9, print)

    def be_busy():
        for _ in range(60):
            time.sleep(0.005)
            other.reset()

    executor.create_task(be_busy)
    end = time.monotonic() + 1
    while time.monotonic() < end or not ticks:
        executor.spin_once(timeout_sec=0.05)
    left = timer.time_until_next_call()
    executor.remove_node(node)
    executor.shutdown()
    assert left <= 2 * timer.timer_period_ns and len(ticks) < 30
