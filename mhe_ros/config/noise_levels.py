"""The noise levels of a configuration by their dotted keys, as in `measurements.gauge.std`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mhe_ros.config.method_choice import conflict_of
from mhe_ros.config.records import Config
from mhe_ros.document.section import as_number
from mhe_ros.errors import ConfigError, suggest

LEVEL_KEYS = {
    "states": "noise",
    "parameters": "noise",
    "disturbances": "std",
    "inputs": "noise",
    "measurements": "std",
}


def noise_levels(config: Config) -> dict[str, float]:
    return {
        f"{section}.{item.name}.{key}": getattr(item, key)
        for section, key in LEVEL_KEYS.items()
        for item in getattr(config, section)
        if getattr(item, key) is not None
    }


def with_noise_levels(config: Config, levels: Mapping[str, Any]) -> Config:
    """The same configuration with some levels changed. Correlations stay as they are.
    A whole vector's key sets each of its parts."""
    merged = noise_levels(config)
    for path, value in levels.items():
        if not (paths := [path] if path in merged else _of_parts(config, path, merged)):
            raise ConfigError(f"'{path}' is no noise level; {suggest(path, merged)}")
        if not 0 <= as_number(value) <= 1e50:
            raise ConfigError(f"{path}: must be a number from 0 to 1e50, not {value!r}")
        merged |= dict.fromkeys(paths, as_number(value))
    sections: dict[str, Any] = {
        section: [
            replace(item, **{key: merged.get(f"{section}.{item.name}.{key}")})
            for item in getattr(config, section)
        ]
        for section, key in LEVEL_KEYS.items()
    }
    changed = replace(config, **sections)
    if conflict := conflict_of(changed):
        raise ConfigError(": ".join(conflict))
    return changed


def _of_parts(config: Config, path: str, known: Mapping[str, float]) -> list[str]:
    (section, _, rest), model = str(path).partition("."), config.model
    name, _, key = rest.rpartition(".")
    group = (model.output_groups if section == "measurements" else model.groups).get(name)
    paths = [f"{section}.{part}.{key}" for part in group.parts] if group else []
    return [part for part in paths if part in known]
