import shutil
import sqlite3

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mhe_ros.logs.bags.bag_writer import build
from mhe_ros.logs.bags.message_types import OWN_TYPES, deserialiser_of, standard_types
from mhe_ros.logs.bags.salvage import Channel, zstd
from mhe_ros.logs.bags.storage import Bag
from mhe_ros.publications.base import header
from support.files import ROOT, example, read_csv, write_yaml

COUNT, START = 2000, 1_700_000_000 * 10**9
READINGS = 22.2 + np.sin(np.arange(COUNT) / 50)
MCAP, SQLITE = rosbag2.StoragePlugin.MCAP, rosbag2.StoragePlugin.SQLITE3


def write_bag(path, storage=MCAP, compression=None, part=slice(None)):
    writer, store = rosbag2.Writer(path, version=8, storage_plugin=storage), standard_types()
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        kinds = {
            "/temperature": "sensor_msgs/msg/Temperature",
            "/heater": "std_msgs/msg/Float64",
            "/quiet": "std_msgs/msg/Float64",
        }
        topics = {
            topic: writer.add_connection(topic, kind, typestore=store)
            for topic, kind in kinds.items()
        }
        odd = writer.add_connection(
            "/odd", "odd_msgs/msg/Odd", msgdef="not a definition ((", rihs01="RIHS01_" + "0" * 64
        )
        for k in range(COUNT)[part]:
            stamp = START + k * 10**9
            contents = {
                "/temperature": {"header": header(stamp), "temperature": READINGS[k]},
                "/heater": {"data": k % 7},
            }
            for topic, content in contents.items():
                writer.write(
                    topics[topic],
                    stamp,
                    store.serialize_cdr(build(kinds[topic], content), kinds[topic]),
                )
            writer.write(odd, stamp, b"junk")
    return path


def write_ros1(path):
    store = get_typestore(Stores.ROS1_NOETIC)
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    with rosbag1.Writer(path) as writer:
        for k in range(COUNT):
            stamp = store.types["builtin_interfaces/msg/Time"](START // 10**9 + k, 0)
            stamped = types["Header"](k, stamp, "")
            for topic, message in (
                ("temperature", types["Temperature"](stamped, READINGS[k], 0)),
                ("/heater", types["Float64"](k % 7)),
            ):
                known = [c for c in writer.connections if c.topic == topic]
                connection = (
                    known[0]
                    if known
                    else writer.add_connection(topic, message.__msgtype__, typestore=store)
                )
                writer.write(
                    connection,
                    START + k * 10**9,
                    store.serialize_ros1(message, message.__msgtype__),
                )
    return path


@pytest.fixture
def expected(cli, tmp_path):
    sources = {
        "inputs": {"Q1": {"topic": "/heater"}},
        "measurements": {"T1": {"std": 0.12, "topic": "temperature", "field": "temperature"}},
    }
    publish = [
        {"type": "float64", "topic": "heater_temperature", "value": "TH"},
        {"type": "tf", "pose": {"x": "TH"}},
    ]
    write_yaml("c.yaml", example("tclab", **sources, publish=publish))
    rows = "".join(f"{START // 10**9 + k},{k % 7},{y!r}\n" for k, y in enumerate(READINGS.tolist()))
    (tmp_path / "log.csv").write_text("time,Q1,T1\n" + rows)
    cli("replay", "c.yaml", "log.csv", "-o", "expected.csv")
    return read_csv("expected.csv")["TH"]


def bare(folder):
    return next(file for file in folder.iterdir() if file.suffix != ".yaml")


def split(path):
    path.mkdir()
    for i in range(11):
        bare(write_bag(path.with_name(f"run_{i}"), part=slice(190 * i, 190 * i + 190))).rename(
            path / f"run_{i}.mcap"
        )
    return path


def without_definitions(path):
    database = sqlite3.connect(bare(write_bag(path, SQLITE)))
    database.executescript("DELETE FROM message_definitions")
    database.close()
    return path


BAGS = {
    "mcap": write_bag,
    "bare mcap": lambda path: bare(write_bag(path)),
    "sqlite": lambda path: write_bag(path, SQLITE),
    "bare sqlite": lambda path: bare(write_bag(path, SQLITE)),
    "compressed file": lambda path: write_bag(path, SQLITE, "FILE"),
    "bare compressed file": lambda path: bare(write_bag(path, MCAP, "FILE")),
    "compressed messages": lambda path: bare(write_bag(path, SQLITE, "MESSAGE")),
    "compressed chunks": lambda path: write_bag(path, MCAP, "STORAGE"),
    "split, with no metadata": split,
    "no definitions": without_definitions,
    "ros1": lambda path: write_ros1(path.with_suffix(".bag")),
}


@pytest.mark.parametrize("kind", BAGS)
def test_each_kind_of_bag_gives_the_numbers_of_the_csv_file(cli, tmp_path, expected, kind):
    printed = cli("replay", "c.yaml", BAGS[kind](tmp_path / "bag"), "-o", "out.csv")
    assert "warning" not in printed
    assert_array_equal(read_csv("out.csv")["TH"], expected)


@pytest.mark.parametrize(
    "kind", ["bare mcap", "bare sqlite", "ros1", "compressed chunks", "bare compressed file"]
)
def test_a_truncated_bag_gives_what_is_readable(cli, tmp_path, expected, kind):
    file = BAGS[kind](tmp_path / "bag")
    file = bare(file) if file.is_dir() else file
    file.write_bytes(
        file.read_bytes()[: file.stat().st_size * (3 if kind == "compressed chunks" else 7) // 10]
    )
    assert "truncated or damaged" in cli("replay", "c.yaml", file, "-o", "out.csv")
    found = read_csv("out.csv")["TH"]
    assert len(found) > 200
    assert_array_equal(found, expected[: len(found)])


@pytest.mark.parametrize(
    "source, message",
    [
        (
            {"topic": "/temp"},
            "has no topic /temp; its topics are /heater (2000), /odd (2000), /temperature (2000)",
        ),
        ({"topic": "/quiet"}, "has no message on /quiet; its topics are /heater"),
        ({"topic": "/temperature", "field": "temp"}, "there is no field 'temp'"),
        ({"topic": "/odd"}, "odd_msgs/msg/Odd, whose definition is unreadable"),
    ],
)
def test_a_source_that_the_bag_lacks(cli, tmp_path, source, message):
    write_yaml(
        "c.yaml",
        example(
            "tclab", inputs={"Q1": {"topic": "/heater"}}, measurements={"T1": {"std": 1, **source}}
        ),
    )
    assert message in cli(
        "replay", "c.yaml", write_bag(tmp_path / "bag"), "-o", "out.csv", status=2
    )
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    "name, content",
    [("a.mcap", b""), ("a.db3", b"text"), ("a.zstd", zstd.compress(b"text"))],
    ids=range(3),
)
def test_a_file_that_is_no_bag(cli, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert f"{name} is " in cli("replay", "tclab", name, status=2)


@pytest.mark.parametrize("name", ["out.mcap", "out.db3", "out"])
def test_the_output_may_be_a_bag(cli, tmp_path, expected, name):
    cli("replay", "c.yaml", "log.csv", "-o", name)
    with rosbag2.Reader(tmp_path / name) as reader:
        assert {"/mhe/estimate", "/mhe/values/TH", "/heater_temperature", "/tf"} <= set(
            reader.topics
        )
    messages = [
        deserialiser_of(c)(data) for c, _, data in Bag(tmp_path / name).records(["/mhe/estimate"])
    ]
    assert_allclose([m.values[0] for m in messages], expected, rtol=0)
    assert messages[1].header.stamp.sec == START // 10**9 + 1 and not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", OWN_TYPES)
def test_the_built_in_definitions_are_those_of_the_package(name):
    text = (ROOT / "msg" / f"{name.rpartition('/')[2]}.msg").read_text()
    assert get_types_from_msg(text, name) == get_types_from_msg(OWN_TYPES[name], name)


def write_records(path, records):
    store, connections = standard_types(), {}
    with rosbag2.Writer(path, version=8, storage_plugin=MCAP) as writer:
        for logged, topic, kind, content in sorted(records, key=lambda record: record[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = store.serialize_cdr(build(kind, content), kind)
            writer.write(connections[topic], logged, data)


def heated(heater="/heater", sensor="/temperature", pace=1):
    """Stamps from 100 s on. With another `pace`, log times are the wall's, beside a /clock."""
    for k in range(60):
        stamp = (100 + k) * 10**9
        logged = stamp if pace == 1 else START + pace * k * 10**9
        reading = {"header": header(stamp), "temperature": READINGS[k]}
        if pace != 1:
            yield logged, "/clock", "rosgraph_msgs/msg/Clock", {"clock": header(stamp)["stamp"]}
        yield logged + 1, sensor, "sensor_msgs/msg/Temperature", reading
        yield logged + (2 if k else -2), heater, "std_msgs/msg/Float64", {"data": k % 7}


def test_a_simulations_clock_places_messages_without_a_header(cli, tmp_path, expected):
    write_records(tmp_path / "slow", heated(pace=3))
    assert "dropped" not in cli("replay", "c.yaml", "slow", "-o", "out.csv")
    assert_allclose(read_csv("out.csv")["TH"], expected[:60])


def test_a_namespace_and_remapping(cli, tmp_path, expected):
    write_records(tmp_path / "robot", heated("/left/heater", "/left/temperature"))
    refusal = cli("replay", "c.yaml", "robot", status=2)
    options = ["--namespace", "/left", "--remap", "/heater:=/left/heater"]
    assert " ".join(options[:2]) in refusal and " ".join(options[2:]) in refusal
    cli("replay", "c.yaml", "robot", *options, "-o", "out.csv")
    assert_allclose(read_csv("out.csv")["TH"], expected[:60], atol=1e-3)
    cli("replay", "c.yaml", "robot", *options, "-o", "out.mcap")
    topics = {channel.topic for channel in Bag(tmp_path / "out.mcap").counts}
    assert {"/left/mhe/estimate", "/left/heater_temperature", "/tf"} <= topics
    assert "FROM:=TO" in cli("replay", "c.yaml", "robot", "--remap", "a=b", status=2)
    assert "no topic of" in cli("replay", "c.yaml", "robot", "--remap", "a:=b", status=2)


def test_a_killed_recording_keeps_what_is_in_its_write_ahead_log(tmp_path):
    (file,) = write_bag(tmp_path / "bag", SQLITE, part=slice(50)).glob("*.db3")
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(
        "INSERT INTO messages (topic_id, timestamp, data) "
        "SELECT topic_id, timestamp + 50000000000, data FROM messages"
    )
    database.commit()
    killed = shutil.copytree(file.parent, tmp_path / "killed")
    database.close()
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert len(list(Bag(killed).records(["/temperature"]))) == 100
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_a_message_of_humble_without_its_definition():
    kind, humble = "sensor_msgs/msg/Range", get_typestore(Stores.ROS2_HUMBLE)
    stamped = build("std_msgs/msg/Header", header(START))
    data = humble.serialize_cdr(humble.types[kind](stamped, 0, 0.1, 0.0, 4.0, 1.5), kind)
    assert deserialiser_of(Channel("/sonar", kind, "", "cdr"))(data).range == 1.5
