"""The result of `tune` as text."""

import math
from collections.abc import Iterable

from mhe_ros.cli.printing import table
from mhe_ros.config.records import Config
from mhe_ros.tuning.levels import is_time, levels_of
from mhe_ros.tuning.tune import UNDETERMINED, Tuning

_MOST_ROWS = 200
_LEAST_COVERAGE = 0.85


def print_tuning(config: Config, tuning: Tuning) -> None:
    rows = [
        (key, f"{level:.3g}", f"{tuning.levels.get(key, level):.3g}", _remark(key, level, tuning))
        for key, level in levels_of(config).items()
    ]
    outliers = f", without {tuning.outliers} outliers" * bool(tuning.outliers)
    print(f"Fitted to {tuning.fitted} samples{outliers}:")
    print(table([("", "before", "after", ""), *rows], _MOST_ROWS))
    print(f"\nOn the {tuning.held_out} later samples that were not fitted:")
    print(_comparison((name, _number(a), _number(b)) for name, a, b in _fits(config, tuning)))
    if tuning.scores:
        scores = []
        for name, (before, after) in tuning.scores.items():
            scores.append((f"{name}: RMSE", f"{before.rmse:.3g}", f"{after.rmse:.3g}"))
            scores.append(("  within 95 % band", f"{before.coverage:.0%}", f"{after.coverage:.0%}"))
        print("\nAgainst the later truth, which only chose among fits and scaled the band:")
        print(_comparison(scores))
    if tuning.why_kept:
        print(f"\nNothing better was found, so your levels are kept: {tuning.why_kept}.")
    else:
        print(f"\nThe new levels do better. {tuning.basis}")
    for warning in _warnings(tuning):
        print(f"warning: {warning}")


def _remark(key: str, level: float, tuning: Tuning) -> str:
    if key not in tuning.levels:
        return "held" if level or is_time(key) else "zero stays zero"
    if key not in tuning.errors or is_time(key):
        return "kept" if tuning.levels[key] == level else ""
    error = tuning.errors[key]
    return "the data cannot determine it" if error > UNDETERMINED else f"± {100 * error:.0f} %"


def _number(value: float) -> str:
    return "no reading" if math.isnan(value) else f"{value:.3g}"


def _comparison(rows: Iterable[tuple[str, str, str]]) -> str:
    return table([("", "before", "after"), *rows], _MOST_ROWS)


def _fits(config: Config, tuning: Tuning) -> list[tuple[str, float, float]]:
    before, after, names = tuning.before, tuning.after, [m.name for m in config.measurements]
    fits = [("NIS per measurement (1 is honest)", before.nis, after.nis)]
    if len(names) > 1:
        fits += zip((f"  {n}" for n in names), before.by_sensor, after.by_sensor, strict=True)
    fits.append(("log-likelihood per measurement", before.log_likelihood, after.log_likelihood))
    ahead = f"predicted up to {after.steps} samples ahead: NIS"
    fits.append((ahead, before.prediction_nis, after.prediction_nis))
    labels = (f"  RMS error of {name}" for name in names)
    return [*fits, *zip(labels, before.prediction_rms, after.prediction_rms, strict=True)]


def _warnings(tuning: Tuning) -> list[str]:
    warnings, nis = [], tuning.after.nis
    if not tuning.has_settled:
        warnings.append("the fit had not settled. Tune again, from the new file.")
    if missed := [n for n, (_, after) in tuning.scores.items() if after.coverage < _LEAST_COVERAGE]:
        warnings.append(
            f"the band of {', '.join(missed[:10])} misses the later truth too often. "
            "The model may lack a bias or a drift."
        )
    if nis > 2 or (nis < 0.5 and not tuning.scores and not tuning.why_kept):
        warnings.append(
            "the later samples do not fit these levels. The noise changes, or the model is off."
        )
    elif nis < 0.5 and not tuning.scores:
        warnings.append(
            "the innovations are smaller than your levels expect. The band may still be too "
            "narrow for slow errors, which only `--truth` can show."
        )
    return warnings
