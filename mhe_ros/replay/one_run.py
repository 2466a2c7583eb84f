"""Estimating from logs, through the same stream as the node."""

import contextlib
import itertools
import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mhe_ros.config.records import Config, with_method
from mhe_ros.config.topics import with_names
from mhe_ros.errors import DataError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate, parts_of
from mhe_ros.estimator.status import OK, events_of
from mhe_ros.files import refuse_overwriting
from mhe_ros.logs.recording import Recording
from mhe_ros.logs.truth import Truth, path_names
from mhe_ros.logs.writing import Write, estimate_writer
from mhe_ros.progress_bar import progress
from mhe_ros.report.findings.evidence import Evidence
from mhe_ros.report.history import History
from mhe_ros.report.summary import Summary
from mhe_ros.smoothing.archive import ArchivingEstimator, Segment
from mhe_ros.smoothing.smoother import smooth
from mhe_ros.stream.message import Message, received_at
from mhe_ros.stream.output_clock import OutputClock
from mhe_ros.stream.stream import Listener, Stream

logger = logging.getLogger("mhe_ros")

_BATCH, _CHUNK = 2048, 64
_FAILURES = {"diverged", "qp_failed", "model_failed"}


@dataclass(frozen=True)
class Job:
    logs: Sequence[Path]
    output: Path | None = None
    report: Path | None = None
    truth: Path | None = None
    smooth: bool = False
    namespace: str = ""
    remaps: Sequence[str] = ()


def replay(config: Config, job: Job, shows_progress: bool = True) -> Summary:
    refuse_overwriting([job.output, job.report], [*job.logs, job.truth, *config.files])
    config = with_names(config, job.namespace, job.remaps)
    recording = Recording(job.logs, config)
    truth = Truth(job.truth, config) if job.truth else None
    history = History(config) if job.report else None
    with estimate_writer(job.output, config) if job.output else contextlib.nullcontext() as write:
        results = _Results(write, truth, history)
        stream = _stream_for(config, results, job.smooth)
        started = time.perf_counter()
        with progress(recording.size, "messages", shows_progress) as advance:
            _feed(stream, recording, history, advance)
        if isinstance(stream.estimator, ArchivingEstimator):
            results.is_smoothing = False
            _smooth(config, stream.estimator.take_segments(), stream, shows_progress)
        _require_readings(recording, config)
        summary = results.finish(config)
        summary.doubts = stream.intake.doubts
        summary.tallies, summary.seconds = dict(stream.tallies), time.perf_counter() - started
    if job.report and history:
        from mhe_ros.report.page import write_report  # Bokeh is slow to import.

        write_report(job.report, job.logs, job.smooth, Evidence(config, summary, history))
    return summary


def _smooth(config: Config, segments: Sequence[Segment], stream: Stream, is_shown: bool) -> None:
    config = replace(config, datum=inside_of(stream.estimator).datum)
    clock = OutputClock() if stream.resets else stream.output_clock  # It knows the last run only.
    for segment in segments:
        with progress(None, "iterations", is_shown, "Smoothing") as advance:
            estimates = smooth(config, segment, lambda: advance(1))
        with progress(segment.size, "estimates", is_shown, "Writing") as advance:
            for estimate in estimates:
                stream.listener.on_estimate(*clock.stamped(estimate, None))
                advance(1)


def _stream_for(config: Config, results: "_Results", is_smoothing: bool) -> Stream:
    results.is_smoothing = is_smoothing
    if not is_smoothing:
        return Stream(Estimator(config.model, config), results)
    # A first pass sorts out late and gated readings, and gives the first guess.
    horizon = 20 if config.method.name in ("ekf", "full_information") else config.method.horizon
    first_pass = with_method(replace(config, rate=0.0), "rti", horizon, config.method.starts)
    return Stream(ArchivingEstimator(config.model, first_pass), results)


def _feed(
    stream: Stream, recording: Recording, history: History | None, advance: Callable[[int], object]
) -> None:
    has_rate, messages = inside_of(stream.estimator).config.rate, recording.messages(stream.drop)
    # A report places each drop among the estimates, so its messages are not read ahead.
    while chunk := list(itertools.islice(messages, 1 if history else _CHUNK)):
        for has_readings, run in itertools.groupby(chunk, lambda m: m.readings is not None):
            if not has_readings:
                for message in run:
                    stream.push(message)
                    if not has_rate:
                        stream.predict(received_at(message))
            elif history:
                _push_and_time(stream, next(run), history)
            else:
                stream.push_all(run)
        advance(len(chunk))
    stream.finish()


def _push_and_time(stream: Stream, message: Message, history: History) -> None:
    inside, started = inside_of(stream.estimator), time.perf_counter()
    if is_new := message.t > inside.newest:
        stream.prepare(message.t)
    prepared = time.perf_counter()
    stream.push(message)
    if is_new and inside.newest == message.t:
        history.add_inside(inside, prepared - started, time.perf_counter() - prepared)


def _require_readings(recording: Recording, config: Config) -> None:
    unseen = recording.unseen()
    needed = {signal.name for signal in config.signals if not signal.source.is_optional}
    faults = [
        f"'{name}' never had a value: {why}" for name, why in unseen.items() if name in needed
    ]
    if faults and all(m.name in unseen for m in config.measurements):
        raise DataError("\n".join(faults))
    for fault in faults:
        logger.warning("%s.", fault)


class _Results(Listener):
    def __init__(self, write: Write | None, truth: Truth | None, history: History | None) -> None:
        self._write, self._truth, self._history = write, truth, history
        self._summary, self._batch, self._t = Summary(), list[Estimate](), math.nan
        self._last: Estimate | None = None
        self.is_smoothing = False  # If so, the stream's own estimates are only a first pass.

    def on_estimate(self, estimate: Estimate, stamp: int | None) -> None:
        if self.is_smoothing:
            return
        self._summary.estimates += 1
        self._last = estimate
        if self._write:
            self._write(estimate, stamp)
        if estimate.status != OK:
            self._summary.events.update(words := events_of(estimate.status))
            self._summary.failures += not _FAILURES.isdisjoint(words)
        if self._truth or self._history:
            self._batch.append(estimate)
            if len(self._batch) == _BATCH:
                self._flush()

    def on_readings(self, message: Message, estimate: Estimate) -> None:
        self._t = estimate.t
        if self._history:
            self._history.add_readings(message, estimate)

    def on_inputs(self, message: Message) -> None:
        if self._history:
            self._history.add_inputs(message)

    def on_drop(self, topic: str, reason: str) -> None:
        if self._history and not math.isnan(self._t):
            self._history.events[f"dropped: {reason}"].add(self._t)

    def finish(self, config: Config) -> Summary:
        summary, last = self._summary, self._last
        if last is None:
            raise DataError("no reading of the logs could be used")
        self._flush()
        if self._history:
            self._history.flush()
        summary.final = {name: (last[name], last.std(name)) for name in last.names}
        if self._truth:
            summary.scores = self._truth.scores
            if not summary.scores:
                logger.warning("%s does not cover the times of the estimates.", self._truth.path)
            if (path := path_names(config)) and set(path) <= summary.scores.keys():
                summary.position_rmse = math.hypot(*(summary.scores[n].rmse for n in path))
        return summary

    def _flush(self) -> None:
        if self._batch:
            t, parts = np.array([estimate.t for estimate in self._batch]), parts_of(self._batch)
            values, stds, batch, self._batch = parts["values"], parts["std"], self._batch, []
            errors = self._truth.compare(t, values, stds) if self._truth else None
            if self._history:
                self._history.add_estimates(t, values, stds, errors)
                self._history.add_path(batch)
