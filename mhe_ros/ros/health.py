"""/diagnostics: the node's health in words."""

import logging
import math
import struct
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from mhe_ros.checking.observability import blind_spots_of_window
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.estimator.results import Estimate, bytes_of
from mhe_ros.estimator.status import OK, events_of
from mhe_ros.ros.overload import SHORT_HORIZON, Overload
from mhe_ros.ros.sources import Source
from mhe_ros.stream.message import AS_CONFIGURED
from mhe_ros.stream.stream import Stream

logger = logging.getLogger("mhe_ros")

_REPEAT_AFTER = 30.0  # seconds before a line is logged again
_DISCOVERY = 4.5  # seconds that DDS may take to find a publisher, as peers announce every 3
_MEMORY = 0.99  # of the innovations' running mean, per reading
_STATISTICS = struct.Struct("3d")
_CONSISTENT = (0.25, 4.0)


class Health:
    def __init__(
        self, node: Any, stream: Stream, sources: Sequence[Source], overload: Overload
    ) -> None:
        self._node, self._stream, self._sources = node, stream, sources
        self._overload = overload
        self._inside = inside_of(stream.estimator)
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.predictions = 0
        self._counts: Counter[str] = Counter()
        self._before: Counter[str] = Counter()  # the counts at the last report
        self._reported_at = self._started_at = time.monotonic()
        self._times = (0.0, 0.0)
        self._nis = self._readings = 0.0
        self._error = ""
        self._logged: dict[str, float] = {}

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)

    def note_sample(self, preparation: float, estimation: float, was_prepared: bool) -> None:
        self._counts["samples"] += 1
        self._counts["unprepared"] += not was_prepared
        self._counts["overruns"] += preparation + estimation > (self._stream.interval or math.inf)
        self._times = preparation, estimation

    def note_readings(self, estimate: Estimate) -> None:
        if estimate.status != OK:
            self._counts.update(e for e in events_of(estimate.status) if not e.startswith("silent"))
        if estimate.t == self._inside.newest:
            nis, count, _ = _STATISTICS.unpack(bytes_of(estimate, "statistics"))
            kept = _MEMORY**count
            self._nis = kept * self._nis + min(nis, 100 * count)
            self._readings = kept * self._readings + count

    def note_error(self, text: str, with_traceback: bool = False) -> None:
        self._error = text
        if self._is_news("".join(filter(str.isalpha, text))):
            logger.error("%s", text, exc_info=with_traceback)

    def publish(self, has_clock: bool) -> None:
        now, counts = time.monotonic(), self._counts
        counts["predictions"] = self.predictions
        counts.update({s.topic: s.count - counts[s.topic] for s in self._sources})
        for topic, tally in self._stream.tallies.items():
            for reason, count in tally.dropped.items():
                counts[f"{topic}: {reason}"] = 0 if reason in AS_CONFIGURED else count
        recent, span = counts - self._before, now - self._reported_at
        waiting = self._waiting(has_clock)
        for text in waiting if now - self._started_at > _DISCOVERY else ():
            if self._is_news(text):
                logger.warning("%s", text)
        blind = blind_spots_of_window(self._inside) if recent["samples"] else []
        warnings = waiting + self._warnings(recent) + [f"not observable: {b}" for b in blind]
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        values = self._values(recent, span) | {"not observable": "; ".join(blind)}
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if self._error else level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: estimator",
            hardware_id=self._inside.config.model.name,
            message="; ".join(filter(None, [self._error, *warnings])) or "ok",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._before, self._reported_at, self._error = counts.copy(), now, ""

    def _is_news(self, key: str) -> bool:
        now = time.monotonic()
        self._logged = {k: at for k, at in self._logged.items() if now - at < _REPEAT_AFTER}
        if key in self._logged or len(self._logged) > 20:
            return False
        self._logged[key] = now
        return True

    def _waiting(self, has_clock: bool) -> list[str]:
        texts = [] if has_clock else ["waiting for /clock, as use_sim_time is set"]
        for source in self._sources:
            unseen, signals = source.decoder.unseen, source.decoder.signals
            # An input with an `initial` may never come, or come on the readings' topic.
            is_needed = any(getattr(s, "initial", None) is None for s in signals)
            if all(signal.source.is_optional for signal in signals) and not source.obstacle:
                continue
            if source.obstacle or (not source.count and is_needed):
                texts.append(f"waiting for {source.topic}: {source.why_silent()}")
            elif source.count and has_clock:
                texts += [f"waiting for '{k}' on {source.topic}: {v}" for k, v in unseen.items()]
        return texts

    def _warnings(self, recent: Counter[str]) -> list[str]:
        texts = [*self._stream.intake.doubts, *self._stream.clocks.disagreements.values()]
        overdue = self._stream.overdue()
        for source in self._sources:
            if names := [s.name for s in source.decoder.signals if s.name in overdue]:
                texts.append(f"silent: {', '.join(names)}, on {source.topic}")
        if self._overload.has_shortened:
            texts.append(f"overloaded, so the horizon is {SHORT_HORIZON} for now")
        if recent["predictions"]:
            texts.append("the sensors are silent, so estimates are predictions")
        topics = {source.topic for source in self._sources}
        quiet = {"samples", "predictions", "predicted", "unprepared", *topics}
        texts += [f"{what} ({count} times)" for what, count in recent.items() if what not in quiet]
        ratio = self._nis / self._readings if self._readings > 40 else 1.0
        if not _CONSISTENT[0] < ratio < _CONSISTENT[1]:
            texts.append(
                f"innovations are {ratio**0.5:.2g} times their expected size; tune the noise"
            )
        return texts

    def _values(self, recent: Counter[str], span: float) -> dict[str, Any]:
        last, tallies = self._inside.last, self._stream.tallies
        values: dict[str, Any] = {
            "status": last.status if last else "no sample yet",
            "rate": f"{recent['samples'] / span:.4g} Hz",
            **{
                k: self._counts[k]
                for k in ("samples", "predictions", "unprepared", "overruns", "gated")
            },
            "late": sum(tally.late for tally in tallies.values()),
            "dropped": sum(tally.dropped.total() for tally in tallies.values()),
            "resets": self._stream.resets,
            "nis per reading": f"{self._nis / self._readings:.3g}" if self._readings else "",
            "active bounds": ", ".join(self._inside.active_limits()),
            "held parameters": ", ".join(self._inside.held_parameters()),
            "preparation time": f"{self._times[0]:.3g} s",
            "estimation time": f"{self._times[1]:.3g} s",
        }
        values |= {f"{s.topic} rate": f"{recent[s.topic] / span:.4g} Hz" for s in self._sources}
        return values | {f"{topic} messages": tally for topic, tally in tallies.items()}
