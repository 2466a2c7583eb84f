"""Data that are too late for the window: go back to before them, and take all since in order.

That is exact for every method. Punctual samples pay only for a copy of their values, and for a
snapshot now and then.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhe_ros.estimator.results import Estimate, with_readings_of
from mhe_ros.estimator.timeline import Snapshot, Timeline
from mhe_ros.solver.records import AFTER

# In seconds, where `max_delay` is not given: the reach with which a stream begins, and its limit.
FIRST_REACH, FURTHEST_REACH = 60.0, 3600.0
MOST_ENTRIES = 200_000
_SPACING = (4, 128)  # entries between snapshots. They are as close as data are late.
_MOST_SNAPSHOTS, _MOST_BYTES = 48, 64 << 20

Entry = tuple[float, bool, bytes]  # its time, whether it is of inputs, and the sample's buffers


class _Page(NamedTuple):
    start: Snapshot
    entries: list[Entry]


class Journal:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._buffers = timeline, timeline.problem.sample.whole
        self._is_fixed = timeline.config.max_delay is not None
        self.reach = timeline.config.max_delay or 0.0  # Nothing is kept while it is zero.
        self._spacing = _SPACING[1]
        self.begin()

    def begin(self) -> None:
        """Nothing before the estimator's present state can be changed any more."""
        self.entries: list[Entry] = []
        self._pages = [_Page(self._timeline.snapshot(), self.entries)] if self.reach else []

    def extend_to(self, seconds: float) -> None:
        if not self._is_fixed and seconds > self.reach:
            self.reach = min(seconds, FURTHEST_REACH)
            if not self._pages:
                self.begin()

    def turn_page_if_due(self) -> None:
        if len(self.entries) < self._spacing:
            return
        pages, self.entries = self._pages, []
        pages.append(_Page(self._timeline.snapshot(), self.entries))
        oldest, count = (
            self._timeline.progress.time - self.reach,
            sum(len(p.entries) for p in pages),
        )
        while len(pages) > 2 and (_time_of(pages[1]) < oldest or count > MOST_ENTRIES):
            count -= len(pages.pop(0).entries)
        size = sum(part.nbytes for part in pages[-1].start[0].values())
        if len(pages) > max(min(_MOST_SNAPSHOTS, _MOST_BYTES // size), 4):
            self._merge_two_pages(count)

    def _merge_two_pages(self, count: int) -> None:
        """Those that are shortest beside the way back to them."""
        shares, behind = [], count
        for page, following in zip(self._pages[:-2], self._pages[1:], strict=False):
            shares.append(
                (len(page.entries) + len(following.entries)) / min(behind, MOST_ENTRIES / 4)
            )
            behind -= len(page.entries)
        at = shares.index(min(shares))
        self._pages[at].entries.extend(self._pages.pop(at + 1).entries)

    def reaches(self, t: float) -> bool:
        """Asking makes the reach grow to what is asked for."""
        lateness, reach = self._timeline.progress.time - t, self.reach
        is_kept = bool(self._pages) and _time_of(self._pages[0]) <= t
        if lateness <= FURTHEST_REACH:
            self.extend_to(2 * lateness)
        return is_kept and lateness <= reach

    def advice(self, t: float) -> str:
        """On data at a time that it does not reach. Nothing, if later ones will be reached."""
        lateness = self._timeline.progress.time - t
        if lateness > self.reach:
            enough = math.ceil(12 * lateness) / 10
            return f"It is {lateness:.4g} s late; set `max_delay: {enough:g}`."
        if sum(len(page.entries) for page in self._pages) > MOST_ENTRIES / 2:
            return (
                f"It is {lateness:.4g} s late, and the last {MOST_ENTRIES} messages are the most."
            )
        return ""

    def go_back(self, late: Sequence[Entry]) -> tuple[list[Estimate | None], int]:
        """For each entry of readings, the newest estimate with their innovations, unless they were
        there already. And the number of entries that were done again."""
        timeline, pending = self._timeline, self._buffers.copy()
        at = bisect.bisect(self._pages, min(entry[0] for entry in late), key=_time_of) - 1
        at = max(at - timeline.problem.inputs.looks_ahead, 0)  # Such inputs act before their stamp.
        (state, progress), _ = self._pages[at]
        entries = [entry for page in self._pages[at:] for entry in page.entries]
        late = [self._with_next_inputs(entry, entries) for entry in late]
        entries = sorted([*entries, *late], key=lambda entry: entry[0])
        self.entries = []
        self._pages[at:] = [_Page((state, progress), self.entries)]
        depth = len(entries) - bisect.bisect_left(entries, late[0][0], key=lambda entry: entry[0])
        self._spacing = min(max(depth // 2, _SPACING[0]), _SPACING[1])
        timeline.solver.rewind(state)
        timeline.take_over(progress)
        results: dict[int, Estimate | None] = dict.fromkeys(map(id, late))
        for entry in entries:
            self.turn_page_if_due()
            estimate = self._apply(entry)
            if id(entry) in results:
                results[id(entry)] = estimate
        self._buffers[:], newest = pending, timeline.progress.last
        assert newest
        return [e and with_readings_of(newest, e) for e in results.values()], len(entries)

    def _with_next_inputs(self, entry: Entry, entries: Sequence[Entry]) -> Entry:
        """Inputs that came with the next sample acted over the whole of its interval."""
        t, is_of_inputs, data = entry
        following = next((e for e in entries if e[0] > t and not e[1]), None)
        holds, values = self._timeline.problem.inputs.hold, np.frombuffer(data).copy()
        if following and not is_of_inputs and not any(e[0] == t and not e[1] for e in entries):
            given = np.frombuffer(following[2])[: len(holds)]
            values[: len(holds)] = np.where(holds == AFTER, given, np.nan)
        return t, is_of_inputs, values.tobytes()

    def _apply(self, entry: Entry) -> Estimate | None:
        (t, is_of_inputs, data), timeline = entry, self._timeline
        self._buffers[:], estimate = np.frombuffer(data), None
        if is_of_inputs:
            timeline.record_inputs(t)
        elif t > timeline.progress.time:
            estimate = None if timeline.is_full else timeline.estimate(t)
        elif timeline.covers(t):
            self._buffers[: len(timeline.config.inputs)] = np.nan
            estimate = timeline.insert(t)
        if is_of_inputs or estimate:
            self.entries.append(entry)
        return estimate


def _time_of(page: _Page) -> float:
    return page.start[1].time
