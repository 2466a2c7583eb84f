"""Runs the examples of the manual, in the current folder."""

import re
import shlex
from pathlib import Path

import yaml

from mhe_ros import Estimator
from support.files import ROOT, example, write_yaml

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These set up or start ROS, or run whole suites. Tests of their own cover them, where any can.
_ELSEWHERE = ("make", "pip", "colcon", "source", "ros2", "python3", "tools/run")


def blocks_of(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def write_files(page):
    for _, text in blocks_of(page):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            Path(named[1]).write_text(text, "utf-8")


def follow(page, cli):
    """Returns what the commands printed."""
    printed = ""
    for language, text in blocks_of(page):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            Path(named[1]).write_text(text, "utf-8")
            if language == "yaml" and "ros__parameters" not in text:
                Estimator.from_file(named[1])
        elif changed := re.match(r"# in (\w+)\.yaml\n", text):
            file = Path(f"{changed[1]}.yaml")
            whole = yaml.safe_load(file.read_text()) if file.exists() else example(changed[1])
            Estimator.from_file(write_yaml("changed.yaml", whole | yaml.safe_load(text)))
        elif language == "python":
            exec(text, {})
        else:
            assert language == "sh", f"{page.name} has an example that nothing runs"
            for program, *arguments in (shlex.split(s, comments=True) for s in text.splitlines()):
                assert program in ("mhe-ros", *_ELSEWHERE)
                printed += cli(*arguments) if program == "mhe-ros" else ""
    return printed
