"""The share of a core that the robots' nodes take, at their sensors' rates."""

import time
from collections.abc import Iterator

import numpy as np
import yaml
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, NavSatFix

from benchmarks.client import Client, Peer, clients, estimator, with_stamp
from benchmarks.measure import OUT, Figure, cpu_seconds

SETTLING, SECONDS = 5, 20
_ANSWERS = Odometry, "odometry/filtered"
_RANDOM = np.random.default_rng(0)


def _imu(t: float) -> Imu:
    """On a circle of 10 m, at 2 m/s."""
    message, noise = Imu(), _RANDOM.normal(0, 0.01, 4).tolist()
    message.angular_velocity.z, force = 0.2 + noise[0], message.linear_acceleration
    force.x, force.y, force.z = noise[1], 0.4 + noise[2], 9.80665 + noise[3]
    return message


def _fix(t: float) -> NavSatFix:
    place = 10 * np.array([np.sin(0.2 * t), 1 - np.cos(0.2 * t), 0]) + _RANDOM.normal(0, 0.03, 3)
    east, north, up = place.tolist()
    message = NavSatFix(latitude=north / 110_574, longitude=east / 111_319, altitude=up)
    message.status.status = 0
    return message


def _odometry(t: float) -> Odometry:
    message, noise = Odometry(), _RANDOM.normal(0, 0.02, 3).tolist()
    twist = message.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = 2 + noise[0], noise[1], 0.2 + noise[2]
    return message


def _share(client: Client, **sensors: tuple) -> float:
    """Each sensor is its rate, and what makes its message."""
    events = sorted(
        (t, topic, serialize_message(make(t)))
        for n, (topic, (rate, make)) in enumerate(sensors.items())
        for t in ((np.arange((SETTLING + SECONDS) * rate) + 0.1 * n) / rate).tolist()
    )
    started, before = time.time(), None
    for t, topic, data in events:
        time.sleep(max(started + t - time.time(), 0))
        client.publishers[topic].publish(with_stamp(data, round((started + t) * 1e9)))
        client.collect()
        if before is None and t >= SETTLING:
            before = cpu_seconds(client.process.pid)
    share = 100 * (cpu_seconds(client.process.pid) - before) / SECONDS
    client.listen(0.3)
    return share


def figures() -> Iterator[Figure]:
    arguments = [*estimator("config:=inertial"), "-r", "imu/data:=imu"]
    with clients(inertial=Peer(arguments, _ANSWERS, {"imu": Imu, "fix": NavSatFix})) as (client,):
        share = _share(client, imu=(400, _imu), fix=(5, _fix))
        yield Figure("inertial's node with a 400 Hz IMU, % of a core", share, most=35)
        missing = 400 * (SETTLING + SECONDS) - client.answers
        yield Figure("its IMU messages without an estimate", max(missing, 0), 0, 0)
    flat = {"two_d_mode": True, "odom0": "odom", "imu0": "imu"}
    flat |= {"odom0_config": [k in (6, 7, 11) for k in range(15)]}
    flat |= {"imu0_config": [k == 11 for k in range(15)]}
    (file := OUT / "ekf.yaml").write_text(yaml.safe_dump(flat))
    peer = Peer(estimator(f"params_file:={file}"), _ANSWERS, {"imu": Imu, "odom": Odometry})
    with clients(flat=peer) as (client,):
        share = _share(client, imu=(100, _imu), odom=(50, _odometry))
        yield Figure("a flat robot's node at 100 and 50 Hz, % of a core", share, most=15)
