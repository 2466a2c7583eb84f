import pytest

from mhe_ros import ConfigError, Estimator


@pytest.mark.parametrize(
    "line, reason",
    [
        ("process_noise: propogated", "propagated"),
        ("safeguards: 2", "true or false"),
        ("inputs: {inflow: {noise: -1}}", "at least 0"),
        ("inputs: {inflow: {hold: zero}}", "after"),
        ("measurements: {gauge: {std: 1, correlation_time: -2}}", "at least 0"),
        ("measurements: {gauge: {std: 1, saturates: 5}}", "LOW, HIGH"),
        ("measurements: {gauge: {std: 1, saturates: [3, 1]}}", "must be below"),
        ("max_delay: -1", "at least 0"),
        ("on_clock_jump: rest", "reset"),
        ("inputs: {inflow: {fallback: 0}}", "needs a `timeout`"),
        ("inputs: {inflow: {timeout: 1, hold: linear}}", "next value"),
        ("measurements: {gauge: {std: 1, valid: [2]}}", "LOW, HIGH"),
        ("measurements: {gauge: {std: 1, where: {id: []}}}", "a list of them"),
        ("measurements: {gauge: {std: 1, where: {id: {mn: 1}}}}", "min"),
        ("measurements: {gauge: {std: 1, stamp: recieve}}", "receive"),
        ("measurements: {gauge: {std: 1, stamp_unit: us}}", "names a field"),
    ],
)
def test_a_bad_value_is_refused_with_its_line(tmp_path, line, reason):
    (tmp_path / "m.py").write_text("from support.systems import tank\nmodel = lambda: tank()[0]\n")
    lines = ["model: m.py:model", "states: {level: {initial: 1, std: 1}}", line]
    lines += ["parameters: {valve: 1}", "measurements: {gauge: {std: 1}}" * ("gauge" not in line)]
    (tmp_path / "c.yaml").write_text("\n".join(lines))
    with pytest.raises(ConfigError, match=f"c.yaml, line 3.*{reason}"):
        Estimator.from_file(tmp_path / "c.yaml")
