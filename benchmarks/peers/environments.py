"""Installs a peer, and runs it."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import OUT, ROOT

# The CasADi inside the acados wheel is built for Python 3.12 alone.
_CASADI = [] if sys.version_info[:2] == (3, 12) else [["casadi==3.6.7"]]
PEERS = {
    "acados": ("acados_mhe", [["comma-deps-acados==0.2.2.*", "scipy", "matplotlib"], *_CASADI]),
    "do-mpc": ("do_mpc_mhe", [["do-mpc==5.1.*"]]),
    "vqf": ("vqf_attitude", [["vqf==2.*"]]),
    "gtsam": ("gtsam_inertial", [["gtsam==4.*"]]),
}


def run_peer(name: str) -> Path:
    """The folder that has its results. Raises CalledProcessError if it fails."""
    module, installs = PEERS[name]
    folder = OUT / name
    python, ready = folder / "venv/bin/python", folder / "venv/ready"
    folder.mkdir(parents=True, exist_ok=True)
    environment = {k: v for k, v in os.environ.items() if k != "LD_LIBRARY_PATH"}
    environment |= {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    commands: list[list[str | Path]] = [[python, "-m", f"benchmarks.peers.{module}"]]
    if not ready.exists():
        setup = [[python, "-m", "pip", "install", *packages] for packages in installs]
        commands[:0] = [[sys.executable, "-m", "venv", "--clear", folder / "venv"], *setup]
    print(f"Running {name}. Its output is in {folder / 'log'}.", file=sys.stderr)
    with (folder / "log").open("w") as log:
        for command in commands:
            subprocess.run(command, cwd=folder, env=environment, stdout=log, stderr=log, check=True)
    ready.touch()
    return folder
