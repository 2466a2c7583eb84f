"""A double integrator with two sensors and an input, fed through a stream."""

import numpy as np

from mhe_ros import Estimator, linear_model
from mhe_ros.stream.message import Message, nanoseconds
from mhe_ros.stream.stream import Listener, Stream

T0 = 1000.0


class Recorder(Listener):
    def __init__(self, **settings):
        config = {
            "horizon": 10,
            "period": 0.1,
            "states": {n: {"initial": 0, "std": 1, "noise": 0.1} for n in ("x1", "x2")},
            "inputs": {"u1": {"initial": 0}},
            "measurements": {"y1": {"std": 0.1}, "y2": {"std": 0.2}},
        }
        model = linear_model(A=[[0, 1], [0, 0]], B=[0, 1], C=np.eye(2), discrete=False)
        self.estimates = []
        self.stream = Stream(Estimator(model, config | settings), self)

    def on_estimate(self, estimate, stamp):
        self.estimates.append(estimate)

    def feed(self, messages):
        for message in messages:
            self.stream.push(message)
        return self

    def dropped(self, topic="y1"):
        return dict(self.stream.tallies[topic].dropped)


def message(topic, t, value=1.0, received=None):
    received = t if received is None else received
    readings = {"y1": [value, np.nan], "y2": [np.nan, value]}.get(topic)
    parts = (np.array([value]), None) if readings is None else (None, np.array(readings))
    return Message(
        topic, t, *parts, None, received, nanoseconds(t), None if t else nanoseconds(received)
    )


def regular(count, start=T0, topic="y1"):
    return [message(topic, start + 0.1 * k, np.sin(k)) for k in range(count)]


def by_arrival(*lists):
    return sorted((m for messages in lists for m in messages), key=lambda m: m.received)


def stepped(messages, by, since):
    """As their stamps would be after a step of their clock."""
    return [
        m._replace(t=m.t + by, stamp=nanoseconds(m.t + by)) if m.t >= since else m for m in messages
    ]
