"""The library and the `mhe-ros` command, without ROS. CMakeLists.txt builds the ROS package."""

import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent

setup(
    name="mhe-ros",
    version=re.findall(r"<version>(.*)</version>", (HERE / "package.xml").read_text())[0],
    description="Real-time moving horizon estimation from a CasADi model and one YAML file",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[*find_packages(include=["mhe_ros", "mhe_ros.*"]), "mhe_ros.examples"],
    package_dir={"mhe_ros.examples": "config"},
    package_data={"mhe_ros": ["py.typed"], "mhe_ros.examples": ["*.yaml"]},
    install_requires=(HERE / "requirements.txt").read_text().splitlines(),
    extras_require={"dask": ["distributed>=2024.1"]},
    entry_points={"console_scripts": ["mhe-ros = mhe_ros.cli.main:main"]},
)
