"""Running a node until Ctrl-C or a request to terminate."""

import contextlib
import logging
import os
import signal
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

# How soon a signal is noticed. The events executor also needs some timeout to work at all.
_SLICE = 0.25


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
    executor = make_executor()
    executor.add_node(node)
    _on_signals(lambda number, _: signals.append(number))
    try:
        while not signals and not is_done() and rclpy.ok():
            executor.spin_until_future_complete(Future(), timeout_sec=_SLICE)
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
