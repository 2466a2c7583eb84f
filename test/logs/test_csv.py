"""Logs as people save them give the clean file's messages, or an error with the line."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mhe_ros import DataError
from mhe_ros.config.parse import parse_config
from mhe_ros.logs.recording import Recording
from mhe_ros.logs.tables import spool
from support.systems import tank

CLEAN = "time,inflow,gauge\n0,0.5,1.25\n1,0.5,\n2,0.25,-1.5\n3,,2\n"
EXPECTED = np.array([[0, 0.5, 1.25], [1, 0.5, np.nan], [2, 0.25, -1.5], [3, np.nan, 2]])
MODEL, CONFIG = tank()


def read(folder, *texts, encoding="utf-8", **settings):
    paths = [folder / f"log{i or ''}.csv" for i in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode(encoding))
    messages = Recording(paths, parse_config(CONFIG | settings, MODEL)).messages()
    return np.array(
        [[m.t, *(np.nan if p is None else p[0] for p in (m.inputs, m.readings))] for m in messages]
    )


def with_times(times, name="time"):
    cells = iter([name, *times])
    return re.sub(r"^\w+", lambda _: str(next(cells)), CLEAN, flags=re.M)


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "aligned": re.sub(r",(?=,|\n)", ",NaN", CLEAN).replace(",", "   "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Run 7, 12 May; gauge\nOperator: x\n\n" + CLEAN,
    "title with numbers": "rate,1,Hz\n" + CLEAN,
    "comments": "# a, b, c\n" + CLEAN.replace("2,0.25", "# 1,2,3\n\n2,0.25") + "\n\n",
    "commented header": "# " + CLEAN,
    "units": CLEAN.replace("gauge\n", "gauge\ns,1,°C\n"),
    "empty cells below": CLEAN + ",,\n,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": re.sub(r"(?<!e)\n", ",\n", CLEAN),
    "headers": CLEAN.replace("time,inflow,gauge", ' Time (s) , IN FLOW, "Gauge [m]"'),
    "missing": CLEAN.replace("0.5,\n", "0.5,N/A\n").replace(",,", ", NaN ,"),
    "line ends": CLEAN.replace("\n", "\r\n").rstrip(),
    "old line ends": CLEAN.replace("\n", "\r"),
    "text column": CLEAN.replace("\n", ',"a, b\nc"\n').replace('"a, b\nc"', "note", 1),
    "index column": "," + re.sub(r"\n(?=.)", "\n7,", CLEAN),
    "milliseconds": with_times([0, 1000, 2000, 3000], "time [ms]"),
    "unit row": with_times([0, 1000, 2000, 3000]).replace("gauge\n", "gauge\nms,,\n"),
    "no time": re.sub(r"^\w+,", "", CLEAN, flags=re.M),
    "out of order": "\n".join(CLEAN.splitlines()[i] for i in (0, 4, 2, 1, 3)),
    "split rows": CLEAN.replace("0,0.5,1.25", "0,,1.25\n0,0.5,"),
    "cut off": CLEAN + "4,0.",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    assert_array_equal(read(tmp_path, FORMS[form]), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_array_equal(read(tmp_path, FORMS["units"], encoding=encoding), EXPECTED)


@pytest.mark.parametrize(
    "pattern",
    [
        "170000000{}",
        "170000000{}000",
        "170000000{}000000000",
        "2023-11-14T22:13:2{}Z",
        "2023-11-14 23:13:2{}.000+01:00",
        "14.11.2023 22:13:2{}",
        "11/14/2023 10:13:2{} PM",
        "14/11/2023 22:13:2{}",
        "2023/11/14 22:13:2{}",
    ],
)
def test_times(tmp_path, pattern):
    found = read(tmp_path, with_times(map(pattern.format, range(4))))
    assert_allclose(found, EXPECTED + np.array([1.7e9, 0, 0]), rtol=0, atol=1e-6)


def test_a_date_and_a_time_column(tmp_path):
    times = [
        "2023-01-01,23:59:58",
        "2023-01-01,23:59:59",
        "2023-01-02,00:00:00",
        "2023-01-02,00:00:01",
    ]
    assert_array_equal(np.diff(read(tmp_path, with_times(times, "Date,Time"))[:, 0]), [1, 1, 1])


def test_plotjuggler(tmp_path):
    text = "__time,/other/x,/pump/data,/tank/position/z\n0,,0.5,\n0.5,7,,\n1,,,1.25\n"
    sources = {
        "inputs": {"inflow": {"topic": "/pump"}},
        "measurements": {"gauge": {"std": 1, "topic": "/tank", "field": "position.z"}},
    }
    assert_array_equal(read(tmp_path, text, **sources), [[0, 0.5, np.nan], [1, np.nan, 1.25]])


def test_files_merge_by_time_and_sources_apply(tmp_path):
    gauge = {"std": 1, "column": "r", "where": {"id": "b"}, "scale": 2, "offset": 1, "delay": 0.5}
    found = read(
        tmp_path,
        "t,inflow\n0,1\n2,3\n",
        "t,id,r\n1,a,9\n1.5,b,1\n2.5,b,2\n",
        measurements={"gauge": gauge},
    )
    assert_array_equal(found, [[0, 1, np.nan], [1, np.nan, 3], [2, 3, 5]])


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "is empty"),
        ("time,inflow,gauge\n", "no rows"),
        ("0,1,2\n1,2,3\n", "no header"),
        (CLEAN.replace("gauge", "guage"), "no column 'gauge' (did you mean 'guage'?)"),
        (CLEAN.replace("gauge", "Gauge,GAUGE"), "could both be 'gauge'"),
        (CLEAN.replace("-1.5", "abc"), "line 4, column 'gauge': 'abc' is not a number"),
        (CLEAN.replace("1.25", "1_25"), "line 2, column 'gauge'"),
        (CLEAN.replace("-1.5", "-1,5"), "line 4: it has 4 cells"),
        (CLEAN.replace("2,0.25,-1.5", "2,0.25"), "line 4: it has 2 cells"),
        (CLEAN.replace("-1.5", '"-1,5"'), "line 4, column 'gauge': '-1,5' and line 2's '1.25'"),
        (CLEAN.replace("-1.5", '"1,000.5"'), "thousands"),
        (
            "time\tinflow\tgauge\n0\t1\t1,250\n1\t1\t2,500\n",
            "line 2, column 'gauge': the ',' in '1,250' may be",
        ),
        (
            "time;inflow;gauge\n0;0,5;1.250\n1;1;2.500\n",
            "line 2, column 'gauge': the '.' in '1.250' may be",
        ),
        (CLEAN.replace("-1.5", '"-1.5'), "line 4: a quote is not closed"),
        (CLEAN.replace("2,0.25", ",0.25"), "line 4, column 'time': the row has values and no time"),
        (with_times([0, 1000, 2000, 3000]), "`time_unit: ms`"),
        (with_times(f"0{k + 1}/02/2023 10:00:00" for k in range(4)), "day/month or month/day"),
        (
            with_times(["23:59:58", "23:59:59", "00:00:00", "00:00:01"]),
            "line 4, column 'time': '00:00:00' may be on the next day",
        ),
        (CLEAN + "4,1," + "9" * 2_000_000, "line 6: it is longer than 1 MB"),
        (CLEAN + "4,\0\0,1\n", "line 6: this is not text"),
    ],
    ids=lambda text: text[-25:].replace("\0", ""),
)
def test_faults(tmp_path, text, message):
    with pytest.raises(DataError, match=r"log\.csv.*" + re.escape(message)):
        read(tmp_path, text)


def test_rows_far_out_of_order_are_sorted_on_disk_with_a_note(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(spool, "_RUN_BYTES", 1000)
    times = np.random.default_rng(0).permutation(60_000)
    found = read(tmp_path, "time,inflow,gauge\n" + "".join(f"{t},1,{-t}\n" for t in times))
    assert_array_equal(found[:, [0, 2]], np.arange(60_000)[:, None] * [1, -1])
    assert "rows are out of order, first in line" in caplog.text


CELLS = st.one_of(st.floats(allow_infinity=False), st.floats(-9, 9).map(lambda x: round(x, 2)))


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=8),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    st.sampled_from(["", "NaN", "N/A"]),
    st.sampled_from(["", "Title\n\n", "# note\n"]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_what_is_written_is_read(tmp_path_factory, rows, marks, missing, title, encoding):
    table = np.array([[k + 0.5, *row] for k, row in enumerate(rows)])
    lines = [
        ["time", "inflow", "gauge"],
        *(
            [missing if x != x else repr(x).replace(".", marks[1]) for x in row]
            for row in table.tolist()
        ),
    ]
    text = title + "".join(marks[0].join(line) + "\n" for line in lines)
    assert_array_equal(read(tmp_path_factory.getbasetemp(), text, encoding=encoding), table)


@given(
    st.sampled_from(sorted(FORMS)),
    st.integers(0, 90),
    st.integers(0, 5),
    st.text('\n\r\t ,;"#.-:/019eT\0é', max_size=5),
)
def test_any_edit_is_read_in_order_or_refused_by_name(tmp_path_factory, form, at, cut, inserted):
    try:
        found = read(
            tmp_path_factory.getbasetemp(), FORMS[form][:at] + inserted + FORMS[form][at + cut :]
        )
    except DataError as error:
        assert "log.csv" in str(error)
    else:
        assert not found.size or (
            np.isfinite(found[:, 0]).all() and (np.diff(found[:, 0]) >= 0).all()
        )


@pytest.mark.parametrize("error", ["#VALUE!", "#REF!", "#NAME?", "#DIV/0!", "########"])
@pytest.mark.parametrize("row", [0, 2])
def test_a_spreadsheet_error_is_no_time(tmp_path, error, row):
    with pytest.raises(DataError, match=f"line {row + 2}"):
        read(tmp_path, with_times([error if k == row else k for k in range(4)]))


@pytest.mark.parametrize(
    "name, cells, is_time",
    [
        ("Ts", [21, 21.1, 21.3, 21.4], False),
        ("T", [21, 23, 22, 23], False),
        ("T (°C)", [5, 6, 7, 8], False),
        ("T", [5, 6, 7, 8], True),
        ("t", [5, 5.1, 5.2, 5.3], True),
    ],
)
def test_a_guessed_time_column_is_stated(tmp_path, caplog, name, cells, is_time):
    caplog.set_level("INFO", "mhe_ros")
    assert_allclose(read(tmp_path, with_times(cells, name))[:, 0], cells if is_time else range(4))
    assert f"'{name}' is {'' if is_time else 'not '}taken as the time" in caplog.text


@pytest.mark.parametrize(
    "keys, expected",
    [
        ({"where": {"id": [1, 3]}}, [5, 7]),
        ({"where": {"id": {"min": 2}}}, [6, 7]),
        ({"where": {"side": ["a", "b"]}}, [5, 6]),
        ({"valid": [5.5, None]}, [np.inf, 6, 7]),
    ],
)
def test_lists_limits_and_valid_values(tmp_path, keys, expected):
    text = "time,id,side,gauge\n0,1,a,5\n1,2,b,6\n2,3,c,7\n"
    settings = {"measurements": {"gauge": {"std": 1} | keys}}
    assert_array_equal(read(tmp_path, text, **settings)[:, 2], expected)
