"""What `tune` reads and writes: logs as separate runs, and the configuration with new levels."""

import copy
import io
import logging
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap

from mhe_ros.config.noise_levels import LEVEL_KEYS
from mhe_ros.config.records import Config
from mhe_ros.errors import ConfigError, DataError
from mhe_ros.files import replacing
from mhe_ros.logs.formats import open_log
from mhe_ros.logs.recording import Recording
from mhe_ros.logs.runs import Run, run_of
from mhe_ros.text import read_text
from mhe_ros.tuning.levels import is_time, levels_of, shared_key

logger = logging.getLogger("mhe_ros")

_MATRICES = {"states": "process", "disturbances": "disturbance", "measurements": "measurement"}


def load_runs(
    config: Config, logs: Sequence[Path], most_samples: int
) -> tuple[list[Run], list[str]]:
    """The runs, and the faults of those that are left out. A log that has every signal is a run.
    The others merge by time: those of each folder, if that is enough, or else all of them."""
    provided, faults = {}, []
    for log in logs:
        try:
            provided[log] = open_log(log, config).provides
        except DataError as error:
            faults.append(str(error))
    anywhere = set().union(*provided.values())
    groups, by_folder = [], defaultdict(list)
    for log, signals in provided.items():
        if signals == anywhere or not signals:
            groups.append([log])
        else:
            by_folder[log.parent].append(log)
    if all(
        set().union(*(provided[log] for log in group)) == anywhere for group in by_folder.values()
    ):
        groups += by_folder.values()
    else:
        groups.append([log for group in by_folder.values() for log in group])
    runs = []
    for group in groups:
        try:
            run = run_of(Recording(group, config).messages(), config, most_samples)
            if run.samples < 2:
                raise DataError(f"{group[0]} has fewer than two samples")
            if run.samples >= 0.99 * most_samples:
                logger.warning(
                    "%s: only the first %d samples are used (--samples).", group[0], most_samples
                )
            runs.append(run)
        except DataError as error:
            faults.append(str(error))
    if not runs:
        raise DataError("\n".join(faults))
    return runs, faults


def write_tuned(config: Config, levels: Mapping[str, float], path: Path) -> None:
    """The user's file with other levels. Its comments and its order stay."""
    source, yaml = config.files[0], YAML()
    yaml.preserve_quotes, yaml.width = True, 10_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    try:
        document = yaml.load(read_text(source).rstrip("\x1a\x00"))
    except YAMLError as error:
        raise ConfigError(f"{source} cannot be rewritten: {error}") from None
    before = levels_of(config)
    levels = {key: level for key, level in levels.items() if level != before[key]}
    for key, level in levels.items():
        _write_level(document, config, key, level)
    for section, key in LEVEL_KEYS.items():
        names, matrix = [item.name for item in getattr(config, section)], _MATRICES.get(section)
        paths = [shared_key(config, f"{section}.{name}.{key}") for name in names]
        if matrix in config.covariances and any(p in levels for p in paths):
            factors = np.array([levels[p] / before[p] if p in levels else 1.0 for p in paths])
            scaled = config.covariances[matrix] * np.outer(factors, factors)
            for row, values in zip(document["covariances"][matrix], scaled, strict=True):
                for column, value in enumerate(values):
                    row[column] = float(f"{value:.12g}")
    place, _, function = document["model"].rpartition(":")
    if place.endswith(".py") and not place.startswith(("/", "~")):
        moved = os.path.relpath((source.parent / place).resolve(), path.parent.resolve())
        document["model"] = f"{moved}:{function}"
    text = io.StringIO()
    yaml.dump(document, text)
    with replacing(path) as partial:
        partial.write_text(text.getvalue(), encoding="utf-8")


def _write_level(document: Any, config: Config, path: str, level: float) -> None:
    """Where it was given: in its own entry, or in a list of its whole. Else a matrix has it."""
    section, _, rest = path.partition(".")
    (name, _, key), entries = rest.rpartition("."), document.get(section) or {}
    written = {str(label): label for label in entries}
    groups = config.model.output_groups if section == "measurements" else config.model.groups
    whole = next((g for g in groups.values() if name in g.parts and g.name in written), None)
    listed = whole and (entries[written[whole.name]] or {}).get(key)
    if name in written and key in (entries[written[name]] or {}):
        _own_copy(entries, written[name])[key] = level
    elif whole and isinstance(listed, list):
        values = _own_copy(entries, written[whole.name])[key] = copy.copy(listed)
        values[whole.parts.index(name)] = level
    elif is_time(path):
        _own_copy(entries, written[name])[key] = level


def _own_copy(entries: Any, name: Any) -> Any:
    """An entry with an anchor stands for others too, whose levels may differ or be held."""
    entry = entries[name]
    if entry is None or (entry.yaml_anchor() is not None and entry.yaml_anchor().value):
        entries[name] = CommentedMap((entry or {}).items())
        entries[name].fa.set_flow_style()
    return entries[name]
