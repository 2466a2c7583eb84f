"""Each command: from its arguments to its job, and from the result to text.

Jobs are imported where they are used, so that a command starts with no more than it needs.
"""

import sys
from argparse import Namespace

from mhe_ros.cli import printing
from mhe_ros.config.parse import load_config
from mhe_ros.errors import ConfigError, DataError, status_of
from mhe_ros.files import refuse_overwriting


def _workers(arguments: Namespace) -> int | str:
    if arguments.jobs and arguments.scheduler:
        raise ConfigError("give either --jobs or --scheduler: a cluster has its own workers")
    return arguments.scheduler or arguments.jobs or -1


def demo(arguments: Namespace) -> int:
    from mhe_ros.simulation.reactor import PLOT_SUFFIXES, run_in_process

    if (plot := arguments.output) and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise DataError(f"{plot}: a plot is .png, .jpg, .svg or .pdf")
    printing.print_reactor(run_in_process(arguments.seed), arguments.output)
    return 0


def replay(arguments: Namespace) -> int:
    from mhe_ros.replay.one_run import Job, replay

    for flag in ("jobs", "scheduler"):
        if getattr(arguments, flag) and not arguments.each:
            raise ConfigError(f"--{flag} needs --each: logs that merge by time are one run")
    config = load_config(arguments.config)
    files = arguments.logs, arguments.output, arguments.report, arguments.truth
    job = Job(*files, arguments.smooth, arguments.namespace, arguments.remap)
    if not arguments.each:
        return printing.print_replay(job, replay(config, job))
    from mhe_ros.replay.batch import replay_each

    statuses = []
    for one, outcome, warnings in replay_each(config, job, _workers(arguments)):
        print(f"== {one.logs[0]}", flush=True)
        for warning in warnings:
            print(f"warning: {warning}", file=sys.stderr)
        if isinstance(outcome, Exception):
            print(f"error: {outcome}", file=sys.stderr)
            statuses.append(status_of(outcome))
        else:
            statuses.append(printing.print_replay(one, outcome))
    print(f"{statuses.count(0)} of {len(statuses)} logs are done.")
    return max(statuses)


def simulate(arguments: Namespace) -> int:
    from mhe_ros.progress_bar import counted
    from mhe_ros.simulation.simulated_log import write_log
    from mhe_ros.simulation.simulator import Scenario, simulate

    config = load_config(arguments.config)
    refuse_overwriting([arguments.output], config.files)
    start = {name: value for name, (value, _) in arguments.set}
    scenario = Scenario(
        arguments.samples, arguments.seed, dict(arguments.input), start, arguments.random_start
    )
    write_log(
        config, counted(simulate(config, scenario), scenario.samples, "samples"), arguments.output
    )
    printing.say(f"Wrote {scenario.samples} samples to {arguments.output}.", arguments.output)
    return 0


def check(arguments: Namespace) -> int:
    from mhe_ros.checking.diagnosis import check

    config = load_config(arguments.config)
    printing.print_diagnosis(config, check(config, arguments.logs))
    return 0


def tune(arguments: Namespace) -> int:
    from mhe_ros.cli.tuning_text import print_tuning
    from mhe_ros.logs.truth import Truth
    from mhe_ros.tuning.tune import free_levels, tune
    from mhe_ros.tuning.tuned_file import load_runs, write_tuned

    config = load_config(arguments.config)
    refuse_overwriting([arguments.output], [*arguments.logs, arguments.truth, *config.files])
    free = free_levels(config, arguments.hold)
    truth = Truth(arguments.truth, config) if arguments.truth else None
    runs, faults = load_runs(config, arguments.logs, arguments.samples)
    for fault in faults:
        print(f"error: {fault}\nTuning goes on with the other logs.", file=sys.stderr)
    tuning = tune(config, runs, free, _workers(arguments), truth)
    print_tuning(config, tuning)
    write_tuned(config, tuning.levels, arguments.output)
    print(f"\nWrote {arguments.output}.")
    return 2 if faults else 0


def validate(arguments: Namespace) -> int:
    from mhe_ros.validation.fitted import with_parameters
    from mhe_ros.validation.open_loop import START, fit_rows, validate

    config = load_config(arguments.config)
    refuse_overwriting([arguments.report], [*arguments.logs, arguments.parameters, *config.files])
    if arguments.parameters:
        config = with_parameters(config, arguments.parameters)
    validation = validate(config, arguments.logs)
    printing.print_validation(fit_rows(validation), START, validation.failed_at)
    if arguments.report:
        from mhe_ros.validation.page import write_page

        write_page(arguments.report, config, arguments.logs, validation)
        print(f"Wrote {arguments.report}.")
    return int(validation.failed_at is not None)


def compile_(arguments: Namespace) -> int:
    from mhe_ros.estimator.estimator import Estimator
    from mhe_ros.jit.cache import cache_folder
    from mhe_ros.jit.kernel import compile_all
    from mhe_ros.solver.solver import CORE_KERNELS, OTHER_KERNELS

    configs = [load_config(name) for name in arguments.configs]
    compile_all(CORE_KERNELS + OTHER_KERNELS)
    for config in configs:
        Estimator(config.model, config)
    print(f"The compiled code is in {cache_folder()}.")
    return 0


def import_(arguments: Namespace) -> int:
    from mhe_ros.files import replacing
    from mhe_ros.importing.translation import import_filter

    refuse_overwriting([arguments.output], [arguments.params_file])
    imported = import_filter(arguments.params_file, arguments.node, dict(arguments.mount))
    with replacing(arguments.output) as partial:
        partial.write_text(imported.text, encoding="utf-8")
    lines = ["".join(c if c.isprintable() else "?" for c in note) for note in imported.notes]
    printing.say("\n".join([*lines, f"Wrote {arguments.output}."]), arguments.output)
    return 0


def init(arguments: Namespace) -> int:
    from mhe_ros.logs.formats import survey
    from mhe_ros.scaffold import write_scaffold

    series = survey(arguments.log) if arguments.log else []
    printing.print_scaffold(series, write_scaffold(arguments.name, series), arguments.log)
    return 0
