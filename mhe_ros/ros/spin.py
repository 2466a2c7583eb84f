"""Running a node until Ctrl-C or a request to terminate."""

import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions

# How soon a signal is noticed. The events executor also needs some timeout to work at all.
_SLICE = 0.25
# In seconds: the backlog at which the events executor is given up, and the calm that ends that.
LONGEST_BACKLOG, CALM = 2.0, 3.0


def _on_signals(handler: Callable[..., Any]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


@contextlib.contextmanager
def ros_context(arguments: list[str] | None = None) -> Iterator[None]:
    # Before `spin` there is nothing to save, and an exception could not stop the compiler.
    _on_signals(lambda *_: os._exit(0))
    rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield
    finally:
        rclpy.try_shutdown()


def make_executor() -> Any:
    """The events executor costs less, and keeps the order of arrival across topics."""
    if os.environ.get("MHE_ROS_EXECUTOR") != "single_threaded":
        with contextlib.suppress(ImportError):  # Humble lacks it.
            from rclpy.experimental import EventsExecutor

            return EventsExecutor()
    return SingleThreadedExecutor()


def spin(node: Any, is_done: Callable[[], bool] = lambda: False) -> None:
    """A signal lets the running callback finish, and further ones let the caller clean up."""
    signals: list[int] = []
    _on_signals(lambda number, _: signals.append(number))
    with contextlib.closing(_turns(node)) as turns:
        while not signals and not is_done() and rclpy.ok():
            next(turns)


def _turns(node: Any) -> Generator[None, None, None]:
    """The events executor keeps an event even for a message that DDS has dropped. Under overload
    its queue grows without bound and starves the timers, so the plain executor takes over."""
    while True:
        with _executing(node, make_executor()) as executor:
            last_in_queue = None
            while last_in_queue is None or last_in_queue.done():
                last_in_queue = executor.create_task(lambda: None)
                yield from _spin_for(executor, LONGEST_BACKLOG)
        with _executing(node, _StandIn()) as executor:
            yield from executor.spin_until_calm()


class _StandIn(SingleThreadedExecutor):
    """It costs twice as much for a single message, so it stays no longer than the overload."""

    _timeouts = 0  # in a row. Without a wait, the first only ends a round of callbacks.

    def spin_until_calm(self) -> Iterator[None]:
        busy_at = rested_at = time.monotonic()
        while (now := time.monotonic()) < busy_at + CALM:
            is_resting = self._timeouts > 1
            self.spin_once(timeout_sec=_SLICE if is_resting else 0)
            if is_resting:
                rested_at = time.monotonic()
            elif now > rested_at + _SLICE:
                busy_at = time.monotonic()
            yield

    def wait_for_ready_callbacks(self, *arguments: Any, **options: Any) -> Any:
        try:
            ready = super().wait_for_ready_callbacks(*arguments, **options)
        except TimeoutException:
            self._timeouts += 1
            raise
        self._timeouts = 0
        return ready


def _spin_for(executor: Any, seconds: float) -> Iterator[None]:
    """One callback at a time: the events executor heeds a timeout only when its queue is empty."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        executor.spin_once(timeout_sec=_SLICE)
        yield


@contextlib.contextmanager
def _executing(node: Any, executor: Any) -> Iterator[Any]:
    executor.add_node(node)
    try:
        yield executor
    finally:
        executor.remove_node(node)
        executor.shutdown()


class LogForwarder(logging.Handler):
    """Sends the library's messages to a node's logger."""

    def __init__(self, node: Any) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to each line that logs.
        if record.levelno >= logging.ERROR:
            self._logger.error(self.format(record))
        elif record.levelno >= logging.WARNING:
            self._logger.warning(self.format(record))
        else:
            self._logger.info(self.format(record))
