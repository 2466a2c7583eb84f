"""The README's picture: `inertial` beside its own EKF on the drive, from a wrong heading."""

from collections.abc import Iterator

import numpy as np
import yaml
from matplotlib.figure import Figure as Picture
from scipy.spatial.transform import Rotation

from benchmarks import drive
from benchmarks.measure import OUT, Figure
from mhe_ros.config.parse import example_folder

STYLES = {"EKF": "#e08214", "mhe_ros": "#1f6fb4"}
_SHOWN = 71.0  # seconds


def _draw(run: drive.Drive, paths: dict[str, np.ndarray]) -> None:
    picture = Picture(figsize=(9, 3.4), layout="constrained")
    above, errors = picture.subplots(1, 2, width_ratios=(1, 1.3))
    t, truth = run.gnss[:, 0], run.gnss[:, 4:7]
    early = t < _SHOWN
    for name, path in paths.items():
        above.plot(*path[early, :2].T, color=STYLES[name], linewidth=1.1)
        apart = np.linalg.norm(path - truth, axis=1)[~run.is_used]
        errors.plot(t[~run.is_used], apart, color=STYLES[name], linewidth=0.9, label=name)
    above.plot(*truth[early & run.is_used, :2].T, "k.", markersize=4, label="a fix every 5 s")
    above.set(xlabel="east, m", ylabel="north, m", title=f"The first {_SHOWN:.0f} s")
    above.set_aspect("equal", "datalim")
    errors.set(xlabel="seconds", ylabel="m", title="Error against the withheld RTK fixes")
    for axes in (above, errors):
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    picture.savefig(OUT / "drive.png", dpi=100)


def figures() -> Iterator[Figure]:
    if not drive.FOLDER.exists():
        return
    run, shipped = (
        drive.drive("sparse"),
        yaml.safe_load((example_folder() / "inertial.yaml").read_text()),
    )
    heading = Rotation.from_matrix(run.start_attitude()).as_euler("xyz", degrees=True)[2]
    told = {"states": {"attitude": {"std": 0.3}}}  # A filter needs to be told its heading.
    estimators = {
        "EKF": drive.estimator_of(shipped | {"method": "ekf"}, told),
        "mhe_ros": drive.estimator_of(shipped),
    }
    for off in (0, 90, 170):
        turned, paths = run.turned(off - heading), {}
        for name, estimator in estimators.items():
            paths[name], stds, _, _ = drive.navigate(estimator, turned)
            inside = np.abs(turned.errors(paths[name])) < 1.96 * stds[run.is_scored]
            yield Figure(f"heading {off}° off, {name}: RMSE, m", turned.rmse(paths[name]))
            yield Figure("truth in the band, %", 100 * inside.mean())
    _draw(turned, paths)
