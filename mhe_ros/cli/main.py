"""The `mhe-ros` command. Exit status: 0 done, 2 bad input, 1 the estimation failed."""

import argparse
import contextlib
import logging
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mhe_ros import __version__
from mhe_ros.errors import MheError, status_of
from mhe_ros.startup import importing


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(
                f"expected a whole number from {least} on, not '{text}'"
            )
        return int(text)

    return parse


def _assignment(most: int) -> Callable[[str], tuple[str, tuple[float, float]]]:
    def parse(text: str) -> tuple[str, tuple[float, float]]:
        name, _, right = text.rpartition("=")
        with contextlib.suppress(ValueError):
            numbers = [float(part) for part in right.split(":")]
            if name and len(numbers) <= most and all(map(math.isfinite, numbers)):
                return name, (numbers[0], numbers[-1])
        raise argparse.ArgumentTypeError(
            f"expected NAME=NUMBER{'[:NUMBER]' * (most - 1)}, not '{text}'"
        )

    return parse


def _mount(text: str) -> tuple[str, list[float]]:
    name, _, right = text.partition("=")
    with contextlib.suppress(ValueError):
        if len(numbers := [float(part) for part in right.split(",")]) == 6:
            return name, numbers
    raise argparse.ArgumentTypeError(
        f"expected a name and six numbers, as in imu0=0,0,0.2,0,0,1.57, not '{text}'"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("mhe-ros", description="Moving horizon estimation.")
    parser.add_argument("--version", action="version", version=f"mhe-ros {__version__}")
    subparsers = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")

    def command(name: str, job: str, logs: str = "") -> Callable[..., object]:
        sub = subparsers.add_parser(name, help=job, description=job, allow_abbrev=False)
        if name not in ("demo", "init", "import", "compile"):
            sub.add_argument(
                "config", metavar="CONFIG", help="a YAML file, or a shipped one's name"
            )
        if logs:
            sub.add_argument("logs", metavar="LOG", type=Path, nargs=logs, help="a table or a bag")
        return sub.add_argument

    output, jobs = ("-o", "--output"), "processes; by default one for each core"
    cluster = "the scheduler of a Dask cluster, whose workers see the same files"
    add = command("demo", "Run the reactor example in one process.")
    add(*output, type=Path, metavar="PLOT.png", help="save a plot")
    add("--seed", type=_whole(0), default=0)

    add = command("replay", "Estimate from tables or bags, merged by time.", "+")
    add(*output, type=Path, metavar="OUT", help="a CSV file, or a bag: .mcap, .db3 or a new folder")
    add("--report", type=Path, metavar="OUT.html", help="write a page of findings and charts")
    add("--truth", type=Path, metavar="FILE", help="a CSV file with columns NAME_true or NAME")
    add("--smooth", action="store_true", help="estimate each sample from the whole log")
    add("--each", action="store_true", help="each log is a run of its own, written to OUT/LOG.csv")
    add("--jobs", type=_whole(1), help=f"with --each: {jobs}")
    add("--scheduler", metavar="ADDRESS", help=f"with --each: {cluster}")
    add("--namespace", default="", metavar="NS", help="resolve topics as a node there would")
    add(
        "--remap", action="append", default=[], metavar="FROM:=TO", help="use one topic for another"
    )

    add = command("simulate", "Write a noisy log with its truth, from the model.")
    add(*output, type=Path, metavar="LOG.csv", required=True)
    add("--samples", type=_whole(1), default=1000)
    add("--seed", type=_whole(0), default=0)
    add(
        "--input",
        type=_assignment(2),
        action="append",
        default=[],
        metavar="NAME=LOW[:HIGH]",
        help="hold an input, or step it at random in a range",
    )
    add(
        "--set",
        type=_assignment(1),
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="the true start of a state or parameter, in place of its `initial`",
    )
    add("--random-start", action="store_true", help="draw the true start from the prior")

    command("check", "Validate, and say what is observable and identifiable.", "*")

    add = command("tune", "Fit the noise levels and correlation times to logs.", "+")
    add(*output, type=Path, metavar="TUNED.yaml", required=True)
    add(
        "--hold",
        action="append",
        default=[],
        metavar="KEY",
        help="keep a level: measurements.gauge.std, gauge, states, or a pattern with *",
    )
    add("--samples", type=_whole(20), default=20_000, help="the most to use of each run")
    add("--jobs", type=_whole(1), help=jobs)
    add("--truth", type=Path, metavar="FILE", help="fit for the error and the band against this")
    add("--scheduler", metavar="ADDRESS", help=cluster)

    add = command("validate", "Simulate the logged inputs, and compare with the readings.", "+")
    add(
        "--parameters",
        type=Path,
        metavar="ESTIMATES.csv",
        help="take the parameters from the last row that `replay` wrote",
    )
    add("--report", type=Path, metavar="OUT.html", help="write a page with both curves")

    add = command("import", "Write a configuration from a parameter file of robot_localization.")
    add("params_file", metavar="EKF.yaml", type=Path)
    add(*output, type=Path, metavar="CONFIG.yaml", required=True)
    add("--node", metavar="NAME", help="the filter to take, if the file has several")
    add(
        "--mount",
        type=_mount,
        action="append",
        default=[],
        metavar="SENSOR=X,Y,Z,ROLL,PITCH,YAW",
        help="a sensor's pose on the body, as for a bag without /tf_static",
    )

    add = command("init", "Write a model file and a configuration to start from.")
    add("name", metavar="NAME", type=Path)
    add("log", metavar="LOG", type=Path, nargs="?", help="a table or a bag to take sources from")

    add = command("compile", "Compile the solver, and any models, ahead of their first start.")
    add("configs", metavar="CONFIG", nargs="*", help="a YAML file, or a shipped one's name")
    return parser


@contextlib.contextmanager
def _logging_to_terminal() -> Iterator[None]:
    from mhe_ros.progress_bar import BarSafeHandler

    logger, handler = logging.getLogger("mhe_ros"), BarSafeHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def run(work: Callable[[], int]) -> int:
    """The exit status of `work`, with errors as messages."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    usual = signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # so that files are cleaned up
    try:
        with _logging_to_terminal():
            return work()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MheError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return status_of(error)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, usual)


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = build_parser().parse_args(arguments)
    with importing(status_if_interrupted=130):
        from mhe_ros.cli import commands
    command = getattr(commands, parsed.command + "_" * (parsed.command in ("import", "compile")))
    return run(lambda: command(parsed))
