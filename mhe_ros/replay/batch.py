"""Replaying many logs as separate runs, on all cores or on a cluster."""

import logging
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mhe_ros.config.parse import load_config
from mhe_ros.config.records import Config
from mhe_ros.errors import MheError
from mhe_ros.estimator.estimator import Estimator
from mhe_ros.files import refuse_overwriting
from mhe_ros.progress_bar import progress
from mhe_ros.replay.one_run import Job, replay
from mhe_ros.report.summary import Summary
from mhe_ros.workers import Workers, spreading

Outcome = tuple[Job, Summary | MheError, list[str]]  # with its warnings


def split(job: Job) -> list[Job]:
    """A job for each log. `out` becomes `out/LOG.csv`, and `out.csv` becomes `out-LOG.csv`."""
    stems = [log.resolve().stem for log in job.logs]
    repeats = Counter(stems)

    def named(path: Path | None, stem: str, suffix: str) -> Path | None:
        if path is None or not path.suffix or path.is_dir():
            return path and path / f"{stem}{suffix}"
        return path.with_stem(f"{path.stem}-{stem}")

    jobs = []
    for number, (log, stem) in enumerate(zip(job.logs, stems, strict=True), 1):
        stem += f"-{number}" * (repeats[stem] > 1)
        output, report = named(job.output, stem, ".csv"), named(job.report, stem, ".html")
        truth = log if job.truth in job.logs else job.truth
        jobs.append(replace(job, logs=[log], output=output, report=report, truth=truth))
    return jobs


def replay_each(config: Config, job: Job, workers: Workers) -> Iterator[Outcome]:
    jobs = split(job)
    outputs = [path for one in jobs for path in (one.output, one.report)]
    refuse_overwriting(outputs, [*job.logs, job.truth, *config.files])
    Estimator(config.model, config)  # Compiles once, and not in every worker.
    calls = [(Path.cwd(), config.files[0], one) for one in jobs]
    with spreading(workers) as spread, progress(len(jobs), "logs") as advance:
        for one, outcome in zip(jobs, spread(_replay_one, calls), strict=True):
            advance(1)
            yield (one, outcome, []) if isinstance(outcome, MheError) else outcome


def _replay_one(folder: Path, config_file: Path, job: Job) -> Outcome:
    os.chdir(folder)  # Workers live on between jobs.
    logger, collector = logging.getLogger("mhe_ros"), _Collector()
    usual, logger.handlers = logger.handlers, [collector]
    try:
        return job, replay(load_config(config_file), job, shows_progress=False), collector.lines
    except Exception as error:  # Whatever one log does, the others must finish.
        return job, error if isinstance(error, MheError) else MheError(repr(error)), collector.lines
    finally:
        logger.handlers = usual


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())
