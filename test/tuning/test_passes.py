from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros.config.parse import load_config
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.passes import Kind, Passes
from mhe_ros.tuning.prediction import blinded
from support.files import write_yaml

MODEL = """
from mhe_ros import linear_model

def model():
    return linear_model(A=[[0.9]], B=[1], C=[[1]])
"""


@pytest.mark.parametrize("sensor", [{}, {"error_min": -0.25}, {"correlation_time": 2}])
@pytest.mark.parametrize("method", ["rti", "ekf"])
def test_versions_that_share_their_start_give_the_numbers_of_whole_passes(cli, method, sensor):
    Path("model.py").write_text(MODEL)
    settings = {
        "model": "model.py:model",
        "method": method,
        "period": 1,
        "states": {"x1": {"initial": 0, "std": 1, "noise": 0.1}},
        "measurements": {"y1": {"std": 0.2, **sensor}},
    }
    config = load_config(write_yaml("c.yaml", settings))
    inputs, readings = np.random.default_rng(0).normal(0, [[[0.05]], [[0.2]]], (2, 120, 1))
    run = Run(np.arange(120.0), inputs, readings, np.full((120, 1), np.nan))
    passes, versions = Passes(config, [run], lambda _: None), [run, *blinded(config, run, 80)]
    ((found,),) = passes.with_withheld([{}], [[versions]])
    kinds = Kind.CONFIGURED, Kind.UNBOUNDED, Kind.UNBOUNDED
    for version, kind, shared in zip(versions, kinds, found, strict=True):
        ((alone,),) = passes([{}], [version], kind)
        for ours, expected in zip(shared, alone, strict=True):
            assert_allclose(ours, expected, rtol=1e-9, atol=1e-12)
    assert np.abs(found[1].values - found[2].values)[80:].max() > 0.01
