"""The commands' results as text."""

from __future__ import annotations

import math
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mhe_ros.config.records import Config
from mhe_ros.stream.message import REPEATED

if TYPE_CHECKING:
    from mhe_ros.checking.diagnosis import Diagnosis
    from mhe_ros.logs.base import Series
    from mhe_ros.replay.one_run import Job
    from mhe_ros.report.summary import Summary
    from mhe_ros.simulation.reactor import ReactorResult

_MOST_ROWS = 30


def say(text: str, output: Path | None = None) -> None:
    """On standard error if the result itself goes to standard output."""
    print(text, file=sys.stderr if str(output) == "/dev/stdout" else sys.stdout)


def table(rows: Iterable[Sequence[str]], most: int = _MOST_ROWS) -> str:
    """The first row is the header."""
    lines = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines[: most + 1], strict=True)]
    text = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in lines[: most + 1]]
    return "\n".join(text + [f"  and {len(lines) - len(text)} more"] * (len(lines) > len(text)))


def print_reactor(result: ReactorResult, plot: Path | None) -> None:
    print(result.summary())
    if plot:
        result.plot(plot)
        print(f"Wrote {plot}.")


def print_replay(job: Job, summary: Summary) -> int:
    """Returns the exit status."""
    lines = [f"{summary.estimates} estimates in {summary.seconds:.2f} s."]
    lines += [f"  {topic}: {tally}" for topic, tally in summary.tallies.items()]
    if summary.events:
        lines.append("  status: " + ", ".join(f"{n} {word}" for word, n in summary.events.items()))
    if len(job.logs) > 1 and any(t.dropped[REPEATED] for t in summary.tallies.values()):
        lines.append("  The logs overlap in time. If they are separate runs, use --each.")
    rows = [["", "at the end", "std", *["RMSE", "within 95 % band"] * bool(summary.scores)]]
    for name, (value, std) in summary.final.items():
        score = summary.scores.get(name)
        errors = [f"{score.rmse:.3g}", f"{score.coverage:.0%}"] if score else ["", ""]
        rows.append([name, f"{value:.6g}", f"{std:.2g}", *errors][: len(rows[0])])
    lines.append(table(rows))
    if summary.position_rmse is not None:
        lines.append(f"Position RMSE: {summary.position_rmse:.4g}")
    lines += [f"Wrote {path}." for path in (job.output, job.report) if path]
    say("\n".join(lines), job.output)
    if summary.has_failed:
        print(
            f"error: the model or the solver failed at {summary.failures} of {summary.estimates} "
            "samples; see the status column, and run `mhe-ros check`",
            file=sys.stderr,
        )
    return int(summary.has_failed)


def print_validation(rows: Iterable[Sequence[str]], start: str, failed_at: float | None) -> None:
    print(f"{start}\n\n{table(rows, most=200)}\n")
    print("A fit of 100% is perfect, and one of 0% is as good as the readings' mean.")
    if failed_at is not None:
        print(
            f"error: at t = {failed_at:.12g} the model has no finite value, or the log has too "
            "long a gap. The figures end there.",
            file=sys.stderr,
        )


def print_diagnosis(config: Config, diagnosis: Diagnosis) -> None:
    groups = ("states", "algebraics", "parameters", "inputs", "measurements")
    sizes = [
        f"{group}: {len(getattr(config, group))}" for group in groups if getattr(config, group)
    ]
    print(f"{config.origin} is valid ({', '.join(sizes)}).")
    if diagnosis.sources:
        rows = [
            (name, str(n), f"{rate:.4g} Hz" if n > 1 else "")
            for name, (n, rate) in diagnosis.sources.items()
        ]
        print("\n" + table([("source", "values read", "rate"), *rows]))
    spots = diagnosis.blind_spots
    blind = {name for spot in spots for name in (*spot.change, *spot.carries)}
    lasting = {name for spot in spots if not spot.fades for name in (*spot.change, *spot.carries)}
    verdicts = [("", "", "std at the start", "at the end")]
    for v in config.estimated:
        std, word = diagnosis.stds[v.name], "observable" if v in config.states else "identifiable"
        if v.name in blind:
            word = f"not {word}" + ", but its error dies out" * (v.name not in lasting)
        elif not v.std and not v.noise:
            word = "given as exact"
        elif v in config.parameters and std > 0.9 * v.std:
            word += ", but only weakly"
        verdicts.append((v.name, word, f"{v.std:.2g}", f"{std:.2g}"))
    under = "the log's inputs" if diagnosis.sources else "random input steps"
    print(f"\nOver {diagnosis.samples} samples{f' under {under}' * bool(config.inputs)}:")
    print(f"{table(verdicts)}\n")
    # The many faint directions of a long chain of states would bury what matters.
    shown = [spot for spot in spots if not spot.fades or len(spot.change) < 4][:10]
    for spot in shown:
        print(f"Undetermined: {spot.words}" + " (this dies out by itself)" * spot.fades + ".")
    if rest := [spot for spot in spots if spot not in shown]:
        fate = "which die out by themselves" if all(s.fades for s in rest) else "not listed here"
        print(f"Undetermined: {len(rest)} combinations of many variables, {fate}.")
    if not spots:
        print("The measurements determine every state and parameter.")
    for warning in diagnosis.warnings:
        print(f"warning: {warning}")


def print_scaffold(series: Sequence[Series], paths: Sequence[Path], log: Path | None) -> None:
    if series:
        rows = [
            (
                s.label,
                "" if math.isnan(s.rate) else f"{s.rate:.4g} Hz",
                f"{s.values.min():.4g}",
                f"{s.values.max():.4g}",
            )
            for s in series
        ]
        print(f"{log} has:\n{table([('', 'rate', 'from', 'to'), *rows], most=200)}\n")
    config, source = shlex.quote(str(paths[1])), shlex.quote(str(log or "log.csv"))
    print(f"Wrote {paths[0]} and {paths[1]}. Next:")
    if not log:
        print(f"  mhe-ros simulate {config} -o {source}")
    print(f"  mhe-ros replay {config} {source} -o estimates.csv --report report.html")
