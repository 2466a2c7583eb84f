"""The full-information problem as one would write it down, solved by IPOPT.

It reads the configuration as a dict, and shares no code with the estimator.
"""

import casadi as ca
import numpy as np

# Butcher's tables.
_ROOT = 6**0.5
TABLES = {
    "implicit_euler": [[1.0]],
    "radau": [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ],
}


def solve_plainly(model, config, readings, inputs):
    """One step of the integrator per sample. Returns x and z by sample, and p."""
    opti, dt, cost = ca.Opti(), config["period"], 0
    groups = (model.states, model.algebraics, model.inputs, model.parameters, model.disturbances)
    symbols = [ca.vertcat(ca.SX(0, 1), *(q.expression for q in group)) for group in groups]

    def function(expressions):
        return ca.Function("f", symbols, [ca.vertcat(ca.SX(0, 1), *expressions)])

    def limit(value, entry, prefix=""):
        if prefix + "min" in entry:
            opti.subject_to(value >= entry[prefix + "min"])
        if prefix + "max" in entry:
            opti.subject_to(value <= entry[prefix + "max"])

    def unknown(section, is_limited=True):
        entries = list(config.get(section, {}).values())
        vector = opti.variable(len(entries)) if entries else ca.MX(0, 1)
        for i, entry in enumerate(entries):
            opti.set_initial(vector[i], entry.get("initial", 0))
            limit(vector[i], entry if is_limited else {})
        return vector

    def penalty(vector, section):
        entries = enumerate(config.get(section, {}).values())
        return sum(((vector[i] - e.get("initial", 0)) / e["std"]) ** 2 for i, e in entries)

    f = function(model.dynamics[state.name] for state in model.states)
    g, h, c = (
        function(q.expression for q in x)
        for x in (model.equations, model.outputs, model.constraints)
    )
    xs, zs = ([unknown(section) for _ in readings] for section in ("states", "algebraics"))
    p, method = unknown("parameters"), config["integrator"]["method"]
    cost += penalty(xs[0], "states") + penalty(p, "parameters")
    for k, (x, z) in enumerate(zip(xs, zs, strict=True)):
        at = x, z, inputs[k], p, 0
        if model.equations:
            opti.subject_to(g(*at) == 0)
        for i, constraint in enumerate(model.constraints):
            opti.subject_to(opti.bounded(constraint.min, c(*at)[i], constraint.max))
        for j, entry in enumerate(config["measurements"].values()):
            if not np.isnan(readings[k][j]):
                limit(error := readings[k][j] - h(*at)[j], entry, "error_")
                size, scale = ca.fabs(error / entry["std"]), entry.get("loss_scale", 1)
                cost += {
                    "huber": ca.if_else(size > scale, scale * (2 * size - scale), size**2),
                    "cauchy": scale**2 * ca.log(1 + (error / entry["std"] / scale) ** 2),
                }.get(entry.get("loss"), (error / entry["std"]) ** 2)
        if k + 1 == len(xs):
            break
        w = unknown("disturbances")
        cost, known = cost + penalty(w, "disturbances"), (inputs[k + 1], p, w)
        if method == "rk4":
            k1 = f(x, z, *known)
            k2 = f(x + dt / 2 * k1, z, *known)
            k3 = f(x + dt / 2 * k2, z, *known)
            end = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + dt * k3, z, *known))
        else:
            stages = [
                (unknown("states", False), unknown("algebraics", False)) for _ in TABLES[method]
            ]
            for row, (end, inner) in zip(TABLES[method], stages, strict=True):
                slope = sum(a * f(*stage, *known) for a, stage in zip(row, stages, strict=True))
                opti.subject_to(ca.vertcat(end - x - dt * slope, g(end, inner, *known)) == 0)
        for i, entry in enumerate(config["states"].values()):
            if entry.get("noise"):
                limit(noise := xs[k + 1][i] - end[i], entry, "noise_")
                cost += noise**2 / (entry["noise"] ** 2 * dt)
            else:
                opti.subject_to(xs[k + 1][i] == end[i])
    opti.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    solution = opti.solve()
    x, z = (np.reshape(solution.value(ca.horzcat(*v).T), (len(xs), -1)) for v in (xs, zs))
    return x, z, np.ravel(solution.value(p))
