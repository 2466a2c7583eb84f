"""Timers that keep their pace, whatever the executor and the simulated clock do."""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType

_STEADY = Clock(clock_type=ClockType.STEADY_TIME)  # It also runs while simulated time is paused.


def steady_timer(node: Any, period: float, task: Callable[[], object]) -> Any:
    """While it is busy, the events executor may queue one tick many times. Each would move the
    timer on by a period, and leave it silent for as long."""

    def tick() -> None:
        if timer not in node.timers:  # It was destroyed while this tick waited.
            return
        if (timer.time_until_next_call() or 0) > timer.timer_period_ns:
            timer.reset()
        else:
            task()

    timer = node.create_timer(period, tick, clock=_STEADY)
    return timer
