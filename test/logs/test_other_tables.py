from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from support.files import example, read_csv, write_yaml

T = np.arange(40.0)
HEAT, READINGS = T % 7, 22.2 + np.sin(T / 5) / 3
ROWS = np.column_stack([T, HEAT, READINGS])


def config(heat="Q1", reading="T1", **top):
    sources = {
        "inputs": {"Q1": {"column": heat}},
        "measurements": {"T1": {"std": 0.1, "column": reading}},
    }
    return write_yaml("c.yaml", example("tclab", **sources, **top))


def text(delimiter, header="", change=str):
    lines = [delimiter.join(change(repr(value)) for value in row) for row in ROWS.tolist()]
    return lambda path: path.write_text(header + "\n".join(lines) + "\n")


def frame(**extra):
    return pd.DataFrame({"Q1": HEAT.astype(int), "T1": READINGS, **extra})


NUMBERED = {"heat": 2, "reading": 3, "time": 1}
FILES = {
    "vectors.mat": (
        lambda p: savemat(
            p,
            {
                "time": T,
                "Q1": HEAT[:, None],
                "T1": READINGS,
                "Ts": 1,
                "long": np.ones(999),
                "who": "text",
            },
        ),
        {},
    ),
    "matrix.mat": (
        lambda p: savemat(p, {"d": ROWS.T}, format="4"),
        {"heat": "d_2", "reading": "d_3", "time": "d_1"},
    ),
    "struct.mat": (
        lambda p: savemat(
            p, {"run": {"t": T, "u": {"Q1": HEAT}, "T1": READINGS}}, do_compression=True
        ),
        {"heat": "run.u.Q1"},
    ),
    "plain.parquet": (lambda p: frame(time=T, lists=[[1]] * 40, who="x").to_parquet(p), {}),
    "index.parquet": (
        lambda p: frame().set_index(pd.to_datetime(T, unit="s", utc=True)).to_parquet(p),
        {},
    ),
    "spans.pq": (lambda p: frame(time=pd.to_timedelta(T, unit="s")).to_parquet(p), {}),
    "bare.csv": (text(","), NUMBERED),
    "bare.dat": (text(" \t ", "% from the rig\n\n"), NUMBERED),
    "commas.csv": (text(";", change=lambda cell: cell.replace(".", ",")), NUMBERED),
    "titled.csv": (text(";", "sep=;\nRun 3 on the rig\n"), NUMBERED),
    "named.txt": (text("   ", "  time Q1   T1\n"), {}),
    "comment.txt": (text(" ", "# time Q1 T1\n"), {}),
}


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_estimates_of_a_csv_file_and_init_lists_it(cli, name):
    text(",", "time,Q1,T1\n")(Path("log.csv"))
    cli("replay", config(), "log.csv", "-o", "expected.csv")
    FILES[name][0](Path(name))
    cli("replay", config(**FILES[name][1]), name, "-o", "out.csv")
    assert Path("out.csv").read_text() == Path("expected.csv").read_text()
    if name not in ("vectors.mat", "matrix.mat"):
        assert "1 Hz  21.87  22.53" in cli("init", "fresh", name)
        cli("replay", "fresh.yaml", name, "-o", "fresh.csv")
        assert (read_csv("fresh.csv")["time"] == T).all()


@pytest.mark.parametrize(
    "variables, cause",
    [
        ({"T1": READINGS + 1j}, "is complex"),
        ({"T1": READINGS[:9]}, "has 9 values, and the others 40"),
        ({"T1": ROWS}, "is a matrix, with the columns T1_1 to T1_3"),
        ({"T1": np.ones((2, 3, 4))}, "has the size 2 × 3 × 4"),
        ({"T1": "warm"}, "is text"),
    ],
)
def test_a_variable_that_is_no_column_is_refused_with_the_cause(cli, variables, cause):
    savemat("log.mat", {"time": T, "Q1": HEAT} | variables)
    assert cause in cli("replay", config(), "log.mat", status=2)


def test_files_that_cannot_be_read(cli):
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    assert "save it with '-v7'" in cli("init", "m", "new.mat", status=2)
    for name in ("struct.mat", "plain.parquet"):
        FILES[name][0](path := Path(name))
        path.write_bytes(path.read_bytes()[:-30])
        assert "is damaged" in cli("replay", config(), name, status=2)
    text(" ")(Path("bare.txt"))
    assert "no header, so `column` is a number from 1 to 3" in cli(
        "replay", config(), "bare.txt", status=2
    )
