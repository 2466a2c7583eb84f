import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mhe_ros.estimator.estimator import inside_of
from mhe_ros.stream import message as reasons
from support.linear import values
from support.streams import T0, Recorder, message, regular, stepped

TOPICS = st.sampled_from(["y1", "y2", "u1"])


@given(st.lists(st.tuples(TOPICS, st.floats(-1, 1), st.integers(0, 8)), min_size=1, max_size=40))
def test_any_order_within_the_window_ends_as_the_order_of_time(plan):
    timed = [message(topic, T0 + 0.05 * (k + 1), value) for k, (topic, value, _) in enumerate(plan)]
    shuffled = sorted(
        (m._replace(received=m.t + 0.05 * p[2]) for m, p in zip(timed, plan, strict=True)),
        key=lambda m: m.received,
    )
    ends = [message("y1", T0)], [message("y1", T0 + 3)]
    ordered, late = (
        Recorder().feed(ends[0] + messages + ends[1]) for messages in (timed, shuffled)
    )
    assert not any(tally.dropped for tally in late.stream.tallies.values())
    assert_allclose(late.estimates[-1].values, ordered.estimates[-1].values, atol=1e-9)
    assert_allclose(late.estimates[-1].covariance, ordered.estimates[-1].covariance, atol=1e-9)


STAMPS = st.one_of(st.floats(-2, 0.3), st.floats(-0.1, 0.1), st.sampled_from([0.0, 1e9, 50.0, -T0]))
VALUES = st.one_of(st.floats(-1, 1), st.floats())


@given(
    st.sampled_from(["rti", "one_step_ahead", "ekf"]),
    st.lists(st.tuples(TOPICS, STAMPS, VALUES, st.booleans()), max_size=40),
)
def test_timers_change_nothing_and_every_message_is_accounted_for(method, plan):
    messages = regular(3) + [
        message(
            topic,
            0.0 if offset == -T0 else T0 + 0.3 + 0.02 * k + offset,
            value,
            T0 + 0.3 + 0.02 * k,
        )
        for k, (topic, offset, value, _) in enumerate(plan)
    ]
    plain, timed = Recorder(method=method).feed(messages), Recorder(method=method)
    for one, (*_, fires) in zip(messages, [(True,)] * 3 + plan, strict=True):
        if fires:
            timed.stream.prepare()
        timed.stream.push(one)
    plain.stream.finish()
    timed.stream.finish()
    assert_array_equal(values(plain.estimates), values(timed.estimates))
    assert np.isfinite(values(plain.estimates)).all()
    assert (np.diff([e.t for e in plain.estimates]) > 0).all()
    assert sum(tally.total for tally in plain.stream.tallies.values()) == len(messages)


@pytest.mark.parametrize(
    "t, reason",
    [
        (T0 + 1.9, reasons.REPEATED),
        (T0 - 900, reasons.TOO_LATE),
        (0.0, reasons.ZERO_STAMP),
        (2e9, reasons.FUTURE),
    ],
)
def test_a_bad_stamp_is_counted_and_does_no_harm(t, reason):
    good = regular(40)
    spoilt = Recorder().feed([*good[:20], message("y1", t, 99.0, T0 + 1.95), *good[20:]])
    assert spoilt.dropped() == {reason: 1}
    assert_array_equal(values(spoilt.estimates), values(Recorder().feed(good).estimates))


def test_a_topic_that_is_never_stamped_uses_the_time_of_receipt(caplog):
    recorder = Recorder().feed([message("y1", 0.0, 1.0, T0 + 0.1 * k) for k in range(9)])
    assert recorder.estimates[-1].t == pytest.approx(T0 + 0.8) and "zero stamps" in caplog.text


@pytest.mark.parametrize("jump, resets", [(1e4, 0), (-500, 1)])
def test_stamps_that_jump_for_good_are_followed(jump, resets):
    moved = stepped(regular(40, T0 + 2), jump, T0)
    recorder = Recorder().feed(regular(20) + moved)
    assert (
        recorder.estimates[-1].t == pytest.approx(moved[-1].t) and recorder.stream.resets == resets
    )


def test_clocks_that_disagree_are_named_with_a_remedy(caplog):
    ahead = [m._replace(t=m.t + 0.775) for m in regular(30, T0 + 0.01, "y2")]
    recorder = Recorder().feed(sorted(regular(30) + ahead, key=lambda m: m.received))
    assert "the stamps of y2 run 0.775 s ahead" in recorder.stream.clocks.disagreements["y2"]
    assert caplog.text.count("`delay: 0.775`") == 1


def test_silence_gives_predictions_that_change_no_later_estimate():
    before, after = regular(20), regular(5, T0 + 5)
    recorder = Recorder().feed(before)
    for now in np.arange(T0 + 1.95, T0 + 5, 0.05):
        recorder.stream.predict(now)
    predictions = recorder.estimates[20:]
    assert len(predictions) > 20 and {e.status for e in predictions} == {"predicted"}
    assert (np.diff([e.std("x1") for e in recorder.estimates[19:]]) > 0).all()
    assert_allclose(predictions[0].x, recorder.stream.estimator.predict(predictions[0].t).x)
    assert_array_equal(
        recorder.feed(after).estimates[-1].values,
        Recorder().feed(before + after).estimates[-1].values,
    )


def test_inputs_without_readings_take_bounded_memory():
    recorder = Recorder().feed([message("u1", T0 + 0.01 * k, (-1.0) ** k) for k in range(40_000)])
    assert len(inside_of(recorder.stream.estimator).input_times()) < 15_000
