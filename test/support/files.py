"""Files that tests read and write."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml

from mhe_ros.config.parse import example_folder
from mhe_ros.document.yaml_file import read_yaml

ROOT = Path(__file__).parents[2]


def recording(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the recording {name} is not in ../shared/data")
    return path


def plain(value):
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    return [plain(entry) for entry in value] if isinstance(value, list) else value


def example(name, **changes):
    return plain(read_yaml(example_folder() / f"{name}.yaml")) | changes


def write_yaml(path, config):
    Path(path).write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        name: np.array([r[name] if name == "status" else float(r[name] or "nan") for r in rows])
        for name in rows[0]
    }
