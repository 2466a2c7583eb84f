import os
import signal
import threading
import time
from pathlib import Path

import pytest

from support.files import example, write_yaml

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_local_results_and_survives_a_killed_worker(cli):
    # The first worker to load this model says so, and waits to be killed.
    Path("m.py").write_text(
        "import os, sys, time\nfrom mhe_ros.models import cstr as plain\ndef cstr():\n"
        f"    if os.getpid() != {os.getpid()} and os.path.exists('trap'):\n"
        "        try: os.rename('trap', f'caught{os.getpid()}'); time.sleep(60)\n"
        "        except OSError: pass\n"
        "    return plain()\n"
    )
    config, logs = (
        write_yaml("c.yaml", example("cstr", model="m.py:cstr")),
        ["a.csv", "b.csv", "c.csv"],
    )
    for seed, log in enumerate(logs):
        cli(
            "simulate",
            "cstr",
            "-o",
            log,
            "--samples",
            60,
            "--seed",
            seed,
            "--set",
            "temperature=0.7",
        )
    cli("replay", config, *logs, "--each", "--jobs", 1, "-o", "here")
    cli("tune", config, *logs[:2], "--jobs", 1, "--hold", "correlation_time", "-o", "here.yaml")

    def kill_the_first_worker():
        deadline = time.monotonic() + 120
        while not (caught := list(Path().glob("caught*"))) and time.monotonic() < deadline:
            time.sleep(0.05)
        os.kill(int(caught[0].name.removeprefix("caught")), signal.SIGKILL)

    settings = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**settings) as cluster:
        Path("trap").touch()
        (killer := threading.Thread(target=kill_the_first_worker)).start()
        flag = "--scheduler", cluster.scheduler_address
        assert "3 of 3 logs" in cli("replay", config, *logs, "--each", *flag, "-o", "there")
        killer.join()
        cli("tune", config, *logs[:2], *flag, "--hold", "correlation_time", "-o", "there.yaml")
    assert list(Path().glob("caught*"))
    assert all(Path("here", log).read_text() == Path("there", log).read_text() for log in logs)
    assert Path("here.yaml").read_text() == Path("there.yaml").read_text()


def test_what_cannot_work_is_named(cli):
    cli("simulate", "cstr", "-o", "a.csv", "--samples", 30)
    replay = "replay", "cstr", "a.csv", "--scheduler", "nonsense://here"
    assert "needs --each" in cli(*replay, status=2)
    assert "either --jobs or" in cli(*replay, "--each", "--jobs", 2, status=2)
    assert "no Dask scheduler answers" in cli(*replay, "--each", status=2)
