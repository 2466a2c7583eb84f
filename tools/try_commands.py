"""Runs each command of an installed mhe_ros once, in the current folder."""

import contextlib
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet
from scipy.io import savemat

from mhe_ros.cli.main import main

BRIEF = """demo -o demo.png
replay attitude imu.csv -o attitude.csv
replay inertial imu.csv fixes.csv -o inertial.csv"""
REST = """init tank
simulate tank.yaml -o log.csv --samples 200
check tank.yaml log.csv
replay tank.yaml log.csv -o out.csv --truth log.csv --report report.html
replay tank.yaml log.csv --smooth -o out.mcap
init from_bag out.mcap
replay tank.yaml log.mat log.parquet --each -o each
tune tank.yaml log.csv -o tuned.yaml
validate tuned.yaml log.csv --parameters out.csv --report validation.html
import ekf.yaml -o vehicle.yaml"""


def write_inputs() -> None:
    rows = "".join(f"{k / 100},0,0,0,0,0,9.81\n" for k in range(300))
    Path("imu.csv").write_text(f"time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n{rows}")
    Path("fixes.csv").write_text("time,latitude,longitude,altitude\n1,48,11,500\n2,48,11,500\n")
    Path("ekf.yaml").write_text(f"odom0: odom\nodom0_config: {[k == 6 for k in range(15)]}\n")
    columns = {"time": np.arange(9.0), "gauge": np.ones(9), "inflow": np.full(9, 0.2)}
    savemat("log.mat", columns)
    parquet.write_table(pa.table(columns), "log.parquet")


if __name__ == "__main__":
    subprocess.run([Path(sys.executable).with_name("mhe-ros"), "--version"], check=True)
    write_inputs()
    for line in (BRIEF if "--briefly" in sys.argv else f"{BRIEF}\n{REST}").splitlines():
        with contextlib.redirect_stdout(io.StringIO()):
            status = main(line.split())
        print(f"mhe-ros {line}: exit status {status}", flush=True)
        if status:
            sys.exit(status)
