"""Small nonlinear systems, with data."""

import casadi as ca
import numpy as np

from mhe_ros import Estimator, Model
from mhe_ros.config.parse import parse_config
from mhe_ros.simulation.simulator import Scenario, simulate


def tank(**settings):
    m = Model("tank")
    level, inflow, valve = m.state("level", unit="m"), m.input("inflow"), m.parameter("valve")
    m.ode(level, inflow - valve * ca.sqrt(level))
    m.output("gauge", level)
    return m, {
        "horizon": 8,
        "period": 1.0,
        "states": {"level": {"initial": 1.0, "std": 0.5, "noise": 0.01, "min": 0}},
        "parameters": {"valve": {"initial": 0.2, "std": 0.1, "noise": 1e-5, "min": 0}},
        "inputs": {"inflow": {"initial": 0.2}},
        "measurements": {"gauge": {"std": 0.02}},
    } | settings


def oscillator(is_dae=False, constraint=None, **settings):
    """A forced, hardening spring. As a DAE its force is an algebraic state."""
    m = Model("oscillator")
    x, v, push = m.state("x"), m.state("v"), m.input("push")
    damping, gust = m.parameter("damping"), m.disturbance("gust")
    force = x + 0.3 * x**3
    if is_dae:
        spring, force = force, m.algebraic("force")
        m.equation(force + 0.2 * force**3 - spring - 0.1 * push)
    m.ode(x, v)
    m.ode(v, push - force - damping * v + (1 + 0.5 * x**2) * gust)
    m.output("position", x + 0.1 * v**2)
    m.output("load", force)
    if constraint:
        m.constraint("limit", constraint[0](x, v), max=constraint[1])
    return m, {
        "horizon": 12,
        "period": 0.3,
        "integrator": {"method": "radau" if is_dae else "rk4", "substeps": 1},
        "states": {
            "x": {"initial": 0.6, "std": 0.3, "noise": 0.05},
            "v": {"initial": 0.0, "std": 0.3},
        },
        "algebraics": {"force": {"initial": 0.5}} if is_dae else {},
        "parameters": {"damping": {"initial": 0.4, "std": 0.2}},
        "disturbances": {"gust": {"std": 0.2}},
        "measurements": {"position": {"std": 0.05}, "load": {"std": 0.1}},
    } | settings


def simulated(model, config, samples, seed=0, **scenario):
    """The truth, the readings, and the input that acted before each sample."""
    moments = list(simulate(parse_config(config, model), Scenario(samples, seed, **scenario)))
    _, inputs, readings, truth = (np.array(part) for part in zip(*moments, strict=True))
    first = [
        [
            (config.get("inputs") or {}).get(u.name, {}).get("initial", inputs[0, j])
            for j, u in enumerate(model.inputs)
        ]
    ]
    return truth, readings, np.vstack([first, inputs[:-1]])


def running_tank(samples=30, **settings):
    """An estimator whose window has begun to slide, and the readings and inputs still to come."""
    model, config = tank(**settings)
    _, y, u = simulated(*tank(), samples + 100)
    estimator = Estimator(model, config)
    for k in range(samples):
        estimator.step(k, y[k], u[k])
    return estimator, [(k, y[k], u[k]) for k in range(samples, len(y))]


def oven(noise, **probe):
    m = Model("oven")
    heat = m.state("heat")
    m.ode(heat, (m.parameter("gain") * m.input("power") - heat) / 20)
    m.output("probe", heat)
    return m, {
        "period": 1,
        "states": {"heat": {"initial": 0, "std": 1, "noise": noise}},
        "parameters": {"gain": {"initial": 1, "std": 0.5}},
        "measurements": {"probe": probe},
    }
