"""Topic names, resolved as the node would resolve them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from mhe_ros.config.records import Config, Input, Measurement
from mhe_ros.errors import ConfigError

Signal = TypeVar("Signal", Input, Measurement)
_NAME = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def topic_of(signal: Input | Measurement) -> str:
    return signal.source.topic or ("inputs" if isinstance(signal, Input) else "measurements")


def full_name(topic: str, node: str = "/mhe") -> str:
    """`node` is the node's own full name."""
    if topic.startswith("~"):
        return node + topic[1:]
    return topic if topic.startswith("/") else f"{node.rpartition('/')[0]}/{topic}"


def with_names(config: Config, namespace: str, remaps: Sequence[str]) -> Config:
    """As in a node that is started in that namespace, with those rules FROM:=TO."""
    if not namespace.strip("/") and not remaps:
        return config
    node = f"/{namespace.strip('/')}/mhe".replace("//", "/")
    if not _NAME.fullmatch(node):
        raise ConfigError(
            f"--namespace: '{namespace}' is no ROS name; use letters, digits, _ and /"
        )
    rules: dict[str, str] = {}
    for rule in remaps:
        names = rule.split(":=")
        if len(names) != 2 or not all(map(_NAME.fullmatch, names)):
            raise ConfigError(f"--remap: expected FROM:=TO with two topic names, not '{rule}'")
        rules.setdefault(full_name(names[0], node), full_name(names[1], node))

    def resolved(topic: str) -> str:
        return rules.get(name := full_name(topic, node), name)

    def moved(signal: Signal) -> Signal:
        return replace(signal, source=replace(signal.source, topic=resolved(topic_of(signal))))

    known = [*map(topic_of, config.sourced), *(p.topic for p in config.publish)]
    for name in rules.keys() - {full_name(topic, node) for topic in known}:
        raise ConfigError(
            f"--remap: {name} is no topic of the configuration: {', '.join(dict.fromkeys(known))}"
        )
    return replace(
        config,
        node=node,
        inputs=[moved(u) for u in config.inputs],
        measurements=[moved(m) for m in config.measurements],
        publish=[replace(p, topic=resolved(p.topic)) for p in config.publish],
    )
