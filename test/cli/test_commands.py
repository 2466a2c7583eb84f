import functools
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator
from support.files import example, read_csv, recording, write_yaml


def test_demo(cli):
    assert "RMSE 0.00" in cli("demo", "-o", "plot.png")
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_is_seeded_and_replay_gives_the_librarys_numbers(cli):
    for name, seed in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        cli(
            "simulate",
            "cartpole",
            "-o",
            name,
            "--seed",
            seed,
            "--samples",
            80,
            "--input",
            "force=-2:2",
            "--set",
            "length=0.7",
        )
    assert Path("a.csv").read_text() == Path("b.csv").read_text() != Path("c.csv").read_text()
    cli("replay", "cartpole", "a.csv", "-o", "out.csv")
    log, found, estimator = read_csv("a.csv"), read_csv("out.csv"), Estimator.from_file("cartpole")
    assert list(found)[:3] == ["time", "position", "position_std"] and list(found)[-1] == "status"
    for k, t in enumerate(log["time"]):
        estimate = estimator.step(
            t, [log["track"][k], log["encoder"][k]], [log["force"][k - 1] if k else 0]
        )
        assert (found["speed"][k], found["speed_std"][k]) == (
            estimate["speed"],
            estimate.std("speed"),
        )
    assert log["length_true"][0] == 0.7 and estimate["length"] == pytest.approx(0.7, abs=0.02)


def test_a_simulated_log_follows_the_configured_sources(cli):
    config = example("cartpole", time="clock", time_unit="ms")
    config["measurements"]["track"] |= {
        "column": "raw",
        "where": {"id": "a"},
        "scale": 1e-3,
        "offset": 2,
        "std_column": "s",
    }
    config["measurements"]["encoder"] |= {"column": "raw", "where": {"id": "b"}}
    for name, source in (("plain", "cartpole"), ("odd", write_yaml("odd.yaml", config))):
        cli("simulate", source, "-o", f"{name}.csv", "--samples", 50)
        cli("replay", source, f"{name}.csv", "-o", f"{name}_out.csv")
    assert_allclose(*(read_csv(f"{name}_out.csv")["speed"] for name in ("plain", "odd")), atol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": m} for m in ("converged", "one_step_ahead", "full_information", "ekf")),
        *({"arrival": a} for a in ("filter", "smoothing", "steady_state", "fixed", "propagated")),
        {"method": "converged", "objective": "mix", "horizon": 5},
    ],
    ids=str,
)
def test_one_key_changes_the_method(cli, settings):
    cli("simulate", "cstr", "-o", "log.csv", "--samples", 40, "--set", "temperature=0.73")
    write_yaml("c.yaml", example("cstr", **settings))
    for flags in ([], ["--smooth"]):
        cli("replay", "c.yaml", "log.csv", "-o", "out.csv", *flags)
        errors = read_csv("out.csv")["temperature"] - read_csv("log.csv")["temperature_true"]
        assert np.abs(errors[10:]).max() < 0.05


def test_init_runs_at_once(cli):
    cli("init", "my-tank")
    cli("simulate", "my-tank.yaml", "-o", "log.csv")
    assert "determine every state" in cli("check", "my-tank.yaml", "log.csv")
    cli("replay", "my-tank.yaml", "log.csv", "-o", "out.csv")
    assert read_csv("out.csv")["valve"][-1] == pytest.approx(0.2, abs=0.005)
    assert "exists" in cli("init", "my-tank", status=2)


def test_init_fills_in_sources_whatever_their_names(cli):
    names = ["Time (ms)", "Pump (%)", "class", '"""\\ #: {x}', "1 °C", "note"]
    rows = "".join(f"{100 * k};{k // 9};{k % 3};{k % 5};{k % 2};text\n" for k in range(50))
    Path("log.csv").write_text(
        ";".join('"' + n.replace('"', '""') + '"' for n in names) + "\n" + rows
    )
    printed = cli("init", "plant", "log.csv")
    assert printed.count("10 Hz") == 4
    cli("replay", "plant.yaml", "log.csv", "-o", "out.csv")
    assert len(read_csv("out.csv")) == 8 and "period: 0.1 " in Path("plant.yaml").read_text()


@pytest.mark.parametrize(
    "log", ["turtlebot3_bag", "tclab_two_heaters/mimo_energy_balance_data.txt"]
)
def test_init_from_recordings(cli, log):
    assert " Hz" in cli("init", "plant", recording(log))
    cli("replay", "plant.yaml", recording(log), "-o", "out.csv")
    statuses = read_csv("out.csv")["status"]
    # The placeholder is a random walk, which rightly does not fit a steady ramp.
    is_sound = [s == "ok" or (s.startswith("inconsistent") and ";" not in s) for s in statuses]
    assert len(statuses) > 500 and np.mean(is_sound) > 0.999


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_log_does_not_lose_the_others(cli, jobs):
    for seed in (1, 2):
        cli("simulate", "tclab", "-o", f"run{seed}.csv", "--seed", seed, "--samples", 50)
    Path("bad.csv").write_text("time,Q1,T1\n0,1,x\n")
    printed = cli(
        "replay",
        "tclab",
        "run1.csv",
        "bad.csv",
        "run2.csv",
        "--each",
        "-o",
        "out",
        "--jobs",
        jobs,
        status=2,
    )
    assert "bad.csv, line 2" in printed and "2 of 3 logs" in printed
    cli("replay", "tclab", "run2.csv", "-o", "alone.csv")
    assert sorted(os.listdir("out")) == ["run1.csv", "run2.csv"]
    assert Path("out/run2.csv").read_text() == Path("alone.csv").read_text()
    assert "use --each" in cli("replay", "tclab", "run1.csv", "run2.csv")


def test_an_output_never_overwrites_an_input(cli):
    cli("init", "tank")
    cli("simulate", "tank.yaml", "-o", "log.csv", "--samples", 5)
    os.symlink("log.csv", "link.csv")
    for output in ("log.csv", "./link.csv", "tank.yaml", "tank.py"):
        assert "would overwrite" in cli("replay", "tank.yaml", "log.csv", "-o", output, status=2)
    assert "would overwrite" in cli(
        "replay", "tank.yaml", "log.csv", "--report", "log.csv", status=2
    )
    assert "would overwrite" in cli("simulate", "tank.yaml", "-o", "tank.yaml", status=2)


def test_exit_statuses(cli):
    cli("init", "tank")
    assert "did you mean 'tank.yaml'" in cli("replay", "tnak.yaml", "log.csv", status=2)
    assert "there is no log" in cli("replay", "tank.yaml", "log.csv", status=2)
    cli("simulate", "tank.yaml", "-o", "log.csv", "--samples", 30)
    Path("tank.py").write_text(
        Path("tank.py").read_text().replace("sqrt(level)", "sqrt(level - 99)")
    )
    assert "failed at" in cli("replay", "tank.yaml", "log.csv", "-o", "out.csv", status=1)
    assert np.isfinite(read_csv("out.csv")["level"]).all()


def start(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "mhe_ros", *arguments], stderr=subprocess.PIPE, **options
    )


@pytest.fixture
def long_log(cli):
    Path("log.csv").write_text("time,Q1,T1\n" + "".join(f"{k},0,22.2\n" for k in range(60_000)))
    Path("out.csv").write_text("the last good file")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_replay_that_is_killed_leaves_the_last_good_file(long_log, how):
    heeding = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # as in a terminal
    process = start("replay", "tclab", "log.csv", "-o", "out.csv", preexec_fn=heeding)
    while process.poll() is None and not any(p.stat().st_size for p in Path().glob(".out.csv.*")):
        time.sleep(0.02)
    process.send_signal(how)
    assert b"Traceback" not in process.communicate()[1]
    assert Path("out.csv").read_text() == "the last good file"
    assert how == signal.SIGKILL or (process.returncode == 130 and not list(Path().glob(".*")))


def test_a_full_disk_leaves_the_last_good_file(long_log):
    limit = (3_000_000, 3_000_000)
    process = start(
        "replay",
        "tclab",
        "log.csv",
        "-o",
        "out.csv",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    )
    assert b"cannot write out.csv" in process.communicate()[1] and process.returncode == 2
    assert Path("out.csv").read_text() == "the last good file" and not list(Path().glob(".*"))


def tank_with(old, new):
    Path("tank.py").write_text(Path("tank.py").read_text().replace(old, new))


@pytest.fixture
def tank(cli):
    cli("init", "tank")
    cli("simulate", "tank.yaml", "-o", "log.csv", "--samples", 40)


def test_every_command_names_a_hopelessly_stiff_model(cli, tank):
    tank_with("inflow - valve * ca.sqrt(level)", "1e4 * (valve - level)")
    Path("tank.yaml").write_text(Path("tank.yaml").read_text().replace(", min: 0.001", ""))
    assert "too stiff" in cli("check", "tank.yaml")
    assert "too stiff" in cli("simulate", "tank.yaml", "-o", "new.csv", status=1)
    assert "model fails" in cli("tune", "tank.yaml", "log.csv", "-o", "tuned.yaml", status=1)


def test_the_report_names_what_is_not_identifiable(cli, tank):
    tank_with("valve * ca.sqrt(level)", "0.2 * level")
    cli("replay", "tank.yaml", "log.csv", "--report", "report.html")
    assert re.search("Not determined[^<]*valve", Path("report.html").read_text("utf-8"))


def test_a_format_that_is_not_written_is_refused(cli, tank):
    assert "name it .csv" in cli("replay", "tank.yaml", "log.csv", "-o", "out.xlsx", status=2)
    assert "a plot is .png" in cli("demo", "-o", "plot.xyz", status=2)


@pytest.mark.parametrize(
    "old, new, words",
    [
        ('"valve")  #', '"valve"); m.ode(m.state("time"), 0)  #', "two columns 'time'"),
        ("ca.sqrt(level)", "(level if level > 0 else 0)", "ca.if_else"),
        ('"level", unit="m"', '"level", angle=True', "stop this angle"),
    ],
)
def test_a_model_that_would_mislead_is_refused(cli, tank, old, new, words):
    tank_with(old, new)
    config = Path("tank.yaml").read_text().replace("min: 0.001", "min: -3.1416, max: 3.1416")
    extra = "  time: {initial: 0, std: 1}\n" * ("time" in new)
    Path("tank.yaml").write_text(config.replace("states:\n", "states:\n" + extra))
    assert words in cli("replay", "tank.yaml", "log.csv", "-o", "out.csv", status=2)
