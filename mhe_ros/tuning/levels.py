"""What `tune` may change, by dotted key: the noise levels and the sensors' correlation times."""

import fnmatch
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mhe_ros.config.noise_levels import noise_levels, with_noise_levels
from mhe_ros.config.records import Config
from mhe_ros.errors import ConfigError, suggest

Levels = dict[str, float]


def shared_key(config: Config, key: str) -> str:
    """That of its whole, if a part has one level with it."""
    return config.shared_levels.get(key, key)


def std_key(config: Config, sensor: str) -> str:
    return shared_key(config, f"measurements.{sensor}.std")


def time_key(config: Config, sensor: str) -> str:
    return shared_key(config, f"measurements.{sensor}.correlation_time")


def is_time(key: str) -> bool:
    return key.endswith(".correlation_time")


def levels_of(config: Config) -> Levels:
    times = {time_key(config, m.name): m.correlation_time for m in config.measurements}
    return {shared_key(config, key): level for key, level in noise_levels(config).items()} | times


def with_levels(config: Config, levels: Mapping[str, float]) -> Config:
    own = {key: shared_key(config, key) for key in noise_levels(config)}
    config = with_noise_levels(config, {k: levels[v] for k, v in own.items() if v in levels})
    sensors = [
        replace(m, correlation_time=levels.get(time_key(config, m.name), m.correlation_time))
        for m in config.measurements
    ]
    return replace(config, measurements=sensors)


def rounded(levels: Mapping[str, float]) -> Levels:
    return {key: float(f"{level:.3g}") for key, level in levels.items()}


def free_levels(config: Config, hold: Sequence[str]) -> list[str]:
    """A pattern holds a level by its key, its variable's name, its section, or with wildcards."""
    levels = levels_of(config)
    groups = (config.model.groups | config.model.output_groups).items()
    wholes = {part: name for name, group in groups for part in group.parts}
    spellings = {
        key: (
            key,
            key.rpartition(".")[0],
            key.partition(".")[2].rpartition(".")[0],
            key.partition(".")[0],
            wholes.get(key.partition(".")[2].rpartition(".")[0], key),
            *["correlation_time"] * is_time(key),
        )
        for key in levels
    }
    held = set()
    for pattern in hold:
        found = {
            k
            for k, names in spellings.items()
            if pattern in names or fnmatch.filter(names, pattern)
        }
        if not found:
            raise ConfigError(
                f"--hold: there is no noise level '{pattern}'; {suggest(pattern, levels)}"
            )
        held |= found
    # An exact sensor has no errors that could be correlated.
    sizes = levels | {time_key(config, m.name): m.std for m in config.measurements}
    if not (free := [key for key, size in sizes.items() if size > 0 and key not in held]):
        raise ConfigError("every noise level is held or zero, so there is nothing to fit")
    return free


def widening_of(time: float, interval: float) -> float:
    """The logarithm of the factor √((1 + ρ) / (1 - ρ)) by which correlation widens a std."""
    return float(-np.log(np.tanh(interval / time / 2)) / 2) if time > 0 else 0.0


def time_of(widening: float, interval: float) -> float:
    """The inverse of `widening_of`."""
    return float(-interval / np.log(np.tanh(widening))) if widening > 0 else 0.0
