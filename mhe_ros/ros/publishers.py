"""The node's outputs. The estimate goes first, and each is built only for subscribers."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mhe_ros.errors import ConfigError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate
from mhe_ros.msg import ArrivalCost, Window
from mhe_ros.msg import Estimate as EstimateMessage
from mhe_ros.publications.base import Publication, header
from mhe_ros.publications.transform import Transform
from mhe_ros.ros.content_writer import ContentWriter, fill
from mhe_ros.ros.frames import OdometryFrame
from mhe_ros.ros.wire_types import EstimateWriter, message_class

_DEPTH = 1000
_give_way = getattr(os, "sched_yield", lambda: time.sleep(0))


def _odometry_frame(node: Any, publication: Publication) -> OdometryFrame | None:
    if isinstance(publication, Transform) and publication.via:
        return OdometryFrame(node, publication)
    return None


class Publishers:
    def __init__(self, node: Any, estimator: Estimator, complain: Callable[[str], None]) -> None:
        self._node, self._estimator, self._complain = node, estimator, complain
        self._config = config = inside_of(estimator).config
        try:
            kinds = [message_class(publication.message_type) for publication in config.publish]
        except ImportError as error:
            raise ConfigError(
                f"{config.origin}: publish: a type is not installed: {error}"
            ) from None
        self._writer = EstimateWriter(config.names, len(config.estimated))
        self._estimate = node.create_publisher(EstimateMessage, "~/estimate", _DEPTH)
        self._arrival = node.create_publisher(ArrivalCost, "~/arrival_cost", _DEPTH)
        self._window = node.create_publisher(Window, "~/window", 10)
        self._mapped = [
            (
                p,
                ContentWriter(kind),
                node.create_publisher(kind, p.topic, _DEPTH),
                _odometry_frame(node, p),
            )
            for p, kind in zip(config.publish, kinds, strict=True)
        ]
        self._held: list[tuple[Estimate, int]] | None = None
        self._may_need_details = True

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Estimates go out at its end, topic by topic, which is quicker than one at a time."""
        held = self._held = []
        self._may_need_details = bool(
            self._arrival.get_subscription_count() or self._window.get_subscription_count()
        )
        try:
            yield
        finally:
            self._held, self._may_need_details = None, True
            if self._estimate.get_subscription_count():
                for data in [self._writer.bytes_of(*entry) for entry in held]:
                    self._estimate.publish(data)
            self._publish_mapped(held)

    def publish_estimate(self, estimate: Estimate, stamp: int) -> None:
        if self._held is not None:
            self._held.append((estimate, stamp))
            return
        if not self._mapped or self._estimate.get_subscription_count():
            self._estimate.publish(self._writer.bytes_of(estimate, stamp))
        if self._mapped:
            self._publish_mapped([(estimate, stamp)])
        _give_way()  # Linux often wakes the receiver on this core, where it would have to wait.

    def _publish_mapped(self, estimates: list[tuple[Estimate, int]]) -> None:
        for publication, writer, publisher, odometry in self._mapped:
            if odometry:
                for entry in estimates:
                    if content := odometry.correction(*entry):
                        publisher.publish(writer.bytes_of(content))
                    else:
                        self._complain(odometry.lack)
            elif publisher.get_subscription_count():
                for data in [writer.bytes_of(publication.content(*e)) for e in estimates]:
                    publisher.publish(data)

    def publish_details(
        self, estimate: Estimate, stamp: int, preparation: float, estimation: float, prepared: bool
    ) -> None:
        if not self._may_need_details:
            return
        config = self._config
        if self._arrival.get_subscription_count():
            inside = self._estimator.diagnostics()
            content = {k: v for k, v in vars(inside).items() if k not in ("active", "held")} | {
                "header": header(stamp),
                "names": [v.name for v in config.estimated],
                "active_bounds": list(inside.active),
                "preparation_time": preparation,
                "estimation_time": estimation,
                "prepared": prepared,
            }
            self._arrival.publish(fill(ArrivalCost(), content))
        if self._window.get_subscription_count():
            window = self._estimator.window()
            content = {
                "header": header(stamp),
                "names": [v.name for v in config.states + config.algebraics],
                "times": window.t,
                "values": np.hstack([window.x, window.z]),
            }
            self._window.publish(fill(Window(), content))

    def close(self) -> None:
        for _, _, publisher, odometry in self._mapped:
            self._node.destroy_publisher(publisher)
            if odometry:
                odometry.close()
        for publisher in (self._estimate, self._arrival, self._window):
            self._node.destroy_publisher(publisher)
