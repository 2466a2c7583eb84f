"""What a program does before its slow imports. This needs only the standard library."""

import contextlib
import importlib.metadata
import os
import re
import signal
import sys
from collections.abc import Iterator

from mhe_ros.errors import MheError

# As in requirements.txt, which an installation does not have.
OLDEST = {
    "bokeh": "3.4",
    "casadi": "3.6.5",
    "joblib": "1.3",
    "matplotlib": "3.6",
    "numba": "0.61",
    "numpy": "1.26",
    "orjson": "3.9.15",
    "pyarrow": "14",
    "pymap3d": "3.1",
    "PyYAML": "6.0",
    "rosbags": "0.11.7",
    "ruamel.yaml": "0.17.16",
    "scipy": "1.11.1",
    "threadpoolctl": "3.1",
    "tqdm": "4.60",
}
_SOURCE = "the node needs ROS 2, and a sourced workspace in which mhe_ros is built"


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def unmet_requirements() -> str:
    """One line that says what to install, or nothing."""
    faults, wanted = [], []
    for name, oldest in OLDEST.items():
        try:
            found = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue  # It may be there without pip's records, as CasADi from its own build.
        if _numbers(found) < _numbers(oldest):
            faults.append(f"{name} {found}")
            wanted.append(f"'{name}>={oldest}{',<2' * (name == 'numpy')}'")  # as ROS's own
    if not faults:
        return ""
    return (
        f"{', '.join(faults)} {'is' if len(faults) == 1 else 'are'} too old for mhe_ros; in a "
        f"virtual environment, run: pip install {' '.join(wanted)}"
    )


@contextlib.contextmanager
def importing(status_if_interrupted: int) -> Iterator[None]:
    """Within it, Ctrl-C and a package that is too old or missing end the program in one line."""
    if fault := unmet_requirements():
        _refuse(fault)
    usual = {
        number: signal.signal(number, lambda *_: os._exit(status_if_interrupted))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        name = {"yaml": "PyYAML", "ruamel": "ruamel.yaml", "llvmlite": "numba"}.get(
            package, package
        )
        cure = f"run: pip install '{name}>={OLDEST[name]}'" if name in OLDEST else _SOURCE
        _refuse(f"{error.name} is not installed; {cure}")
    except MheError as error:
        _refuse(str(error))
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def _refuse(fault: str) -> None:
    print(f"error: {fault}", file=sys.stderr)
    raise SystemExit(2)
