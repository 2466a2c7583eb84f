"""What findings are drawn from."""

from typing import NamedTuple

from mhe_ros.config.records import Config
from mhe_ros.report.history import History
from mhe_ros.report.summary import Summary


class Evidence(NamedTuple):
    config: Config
    summary: Summary
    history: History
