"""Broken clocks, late data and dying sensors."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks import field
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.logs.runs import run_of
from mhe_ros.stream import message as reasons
from mhe_ros.stream.stream import Stream
from support.linear import values
from support.streams import T0, Recorder, by_arrival, message, stepped


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["rti", "ekf"]))
def test_any_mix_of_faults(seed, method):
    judge, count = field.Judge(method=method), 6000
    for one in itertools.islice(field.messages(seed, every=3), count):
        judge.stream.push(one)
    judge.stream.finish()
    assert judge.accounted_for == count and judge.not_later == judge.stream.resets == 0
    assert judge.wrong < 0.001 * judge.estimates and judge.ok > 0.6 * judge.estimates


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([None, "wheel"]), st.sampled_from(["auto", "reset"]))
def test_messages_give_the_same_together_as_one_by_one(seed, topic, on_jump):
    faulty = itertools.islice(field.messages(seed, every=3), 3000)
    messages, outcomes = [m for m in faulty if topic in (None, m.topic)], []
    for size in (1, 50):
        heard = Recorder()
        stream = Stream(field.estimator(on_clock_jump=on_jump), heard)
        for start in range(0, len(messages), size):
            chunk = messages[start : start + size]
            stream.push_all(chunk) if size > 1 else stream.push(*chunk)
        stream.finish()
        rows = [(e.t, e.status, e.values.tobytes(), e.stds.tobytes()) for e in heard.estimates]
        outcomes.append((rows, stream.tallies, stream.resets))
    assert outcomes[0] == outcomes[1] and len(outcomes[0][0]) > 1000


def test_a_gap_is_warned_of_once_for_its_size(caplog):
    times = [T0 + 50 * run + 0.1 * k for run in range(5) for k in range(30)]
    heard = Recorder().feed(
        [message("y1", t, np.sin(t), received=T0 + 1e-3 * k) for k, t in enumerate(times)]
    )
    assert sum("gap" in estimate.status for estimate in heard.estimates) == 4
    assert caplog.text.count("Stamps jumped ahead") == 1


def test_the_errors_of_many_clock_steps_do_not_add_up():
    clocks, leads = field.Judge().stream.clocks, {}
    for sent in itertools.islice(field.messages(0, ("reboot", "step"), every=0.1), 60_000):
        for placed in clocks.admit(sent):
            leads.setdefault(placed.topic, []).append(placed.t - placed.received)
    assert np.abs([np.median(lead[-50:]) for lead in leads.values()]).max() < 0.04


def test_clean_messages_raise_nothing(caplog):
    judge = field.Judge()
    for one in itertools.islice(field.messages(0, faults=()), 5000):
        judge.stream.push(one)
    assert judge.ok == judge.estimates > 3800 and not caplog.text


def calm(count, topic, start=T0, step=0.1):
    noise = np.random.default_rng(len(topic) + count).normal(0, 0.1, count)
    times = start + step * np.arange(count)
    return [
        message(topic, t, (t - T0 if topic == "y1" else 1) + e)
        for t, e in zip(times, noise, strict=True)
    ]


FAST, SLOW = calm(200, "y2"), calm(10, "y1", T0 + 0.03, 2.0)


def final(*lists, **settings):
    recorder = Recorder(**settings).feed(by_arrival(*lists))
    recorder.stream.finish()
    return recorder


@pytest.mark.parametrize("by", [-T0 - 9, -3, 4, 1e6])
@pytest.mark.parametrize("which", ["fast", "slow", "both"])
def test_a_step_of_some_clocks_keeps_the_estimate(by, which, caplog):
    fast = stepped(FAST, by * (which != "slow"), T0 + 10)
    slow = stepped(SLOW, by * (which != "fast"), T0 + 10)
    found = final(fast, slow, on_clock_jump="keep" if which == "both" else "auto")
    assert_allclose(
        found.stream.estimator.window().x, final(FAST, SLOW).stream.estimator.window().x, atol=0.02
    )
    assert not found.dropped("y1") and not found.dropped("y2")
    assert (np.diff([e.t for e in found.estimates]) > 0).all()
    assert f"The clock of {'y1' if which == 'slow' else 'y2'}" in caplog.text
    follows = which == "both" and by > -60
    assert found.estimates[-1].t == pytest.approx(FAST[-1].t + by * follows)
    assert which != "both" or any("gap" in e.status for e in found.estimates)


def overtaking(count, step, speed=1, seed=0):
    """A tenth of the messages are late, by up to twenty others."""
    random = np.random.default_rng(seed)
    delays = (random.random(count) < 0.1) * random.uniform(0, 20 * step, count)
    return [
        m._replace(received=T0 + (m.t - T0 + delay) / speed)
        for m, delay in zip(calm(count, "y2", step=step), delays, strict=True)
    ]


@pytest.mark.parametrize("by", [-100, -1e5])
@pytest.mark.parametrize("step, speed", [(0.005, 1), (0.02, 1), (0.1, 50)])
@pytest.mark.parametrize("seed", range(2))
def test_a_topic_whose_messages_overtake_each_other_rejoins_after_a_step(by, step, speed, seed):
    sent = overtaking(3000, step, speed, seed)
    found = final(stepped(sent, by, sent[1000].t), on_clock_jump="keep")
    tally = found.stream.tallies["y2"]
    assert tally.total == len(sent) and tally.used > len(sent) - 40
    assert found.stream.estimator.time == pytest.approx(sent[-1].t, abs=25 * step)


def test_such_a_topic_joins_from_an_origin_of_its_own():
    found = final(calm(100, "y1"), stepped(overtaking(2000, 0.005)[400:], -1e6, T0))
    assert found.stream.tallies["y2"].used > 1560


def test_such_a_topic_goes_on_from_a_later_checkpoint():
    recorder = final(FAST, on_clock_jump="keep")
    recorder.stream = Stream(recorder.stream.estimator, recorder)
    recorder.feed(by_arrival(overtaking(1000, 0.005)))
    assert recorder.stream.tallies["y2"].used > 960


def test_old_stamps_in_no_order_are_no_new_clock():
    stamps = np.random.default_rng(0).uniform(-1e4, -1e4 + 10, 100)
    garbage = [message("y2", t, received=m.t) for t, m in zip(stamps, FAST[50:150], strict=True)]
    found = Recorder().feed(FAST[:50] + garbage)
    assert found.dropped("y2")[reasons.TOO_LATE] > 90 and found.stream.tallies["y2"].used == 50


@pytest.mark.parametrize(
    "mode, by, resets",
    [("auto", -10, 1), ("keep", -10, 0), ("auto", -5, 0), ("reset", -5, 1), ("reset", 50, 1)],
)
def test_on_clock_jump(mode, by, resets):
    lists = (stepped(messages, by, T0 + 10) for messages in (FAST, SLOW))
    found = final(*lists, on_clock_jump=mode)
    assert found.stream.resets == resets and found.stream.tallies["y2"].used == 200


@pytest.mark.parametrize("by, reason", [(5, reasons.FUTURE), (-5.01, reasons.PAST)])
def test_one_stray_stamp_costs_that_message(by, reason):
    found = final(FAST, [*SLOW[:5], *stepped(SLOW[5:6], by, T0), *SLOW[6:]])
    assert found.dropped() == {reason: 1}
    assert_allclose(values(found.estimates), values(final(FAST, SLOW[:5] + SLOW[6:]).estimates))


@pytest.mark.parametrize("lead, epoch", [(86_000, 0), (86_000, 1e6), (4, 0)])
def test_a_first_stamp_in_the_future(lead, epoch):
    """With an epoch, stamps and times of receipt have nothing to do with each other."""
    lists = [message("y1", T0 + lead, 0, T0 - 0.01)], FAST, SLOW[1:]
    found = final(*([m._replace(received=m.received + epoch) for m in part] for part in lists))
    assert found.stream.tallies["y2"].used == 200 and found.estimates[-1].t == FAST[-1].t


def test_data_that_are_missing_for_long_leave_a_mark():
    statuses = [e.status for e in final(FAST[:50] + FAST[150:]).estimates]
    assert statuses[50] == "gap" and set(statuses[:50] + statuses[51:]) == {"ok"}


def test_readings_overrule_predictions_that_ran_ahead():
    recorder = Recorder().feed(FAST[:50])
    for now in np.arange(T0 + 5, T0 + 11, 0.1):
        recorder.stream.predict(now)
    before = len(recorder.estimates)
    recorder.feed([m._replace(received=m.t + 6) for m in FAST[50:]])
    assert [(e.t, e.status) for e in recorder.estimates[before:]] == [
        (m.t, "ok") for m in FAST[50:]
    ]


def test_a_clock_of_receipt_that_stalls_predicts_nothing():
    recorder = Recorder().feed([m._replace(received=min(m.t, T0 + 5)) for m in FAST[:110]])
    recorder.stream.predict(T0 + 11)
    assert [e.status for e in recorder.estimates] == ["ok"] * 110


def test_a_coarse_clock_loses_nothing():
    coarse = [message("y1", T0 + 0.5 * (k // 5), k)._replace(is_by_receipt=True) for k in range(50)]
    found = final(coarse)
    assert found.stream.tallies["y1"].used == 50
    assert_allclose([e.t for e in found.estimates[5:]], T0 + 0.1 * np.arange(5, 50), atol=0.07)


@pytest.mark.parametrize("method", ["rti", "converged", "one_step_ahead", "ekf"])
@pytest.mark.parametrize("delay", [0.15, 7])
def test_late_data_give_the_result_of_punctual_ones(method, delay):
    inputs = [message("u1", T0 + 0.01 + k, 0.01 * (-1) ** k) for k in range(5)]
    fast, slow, short = FAST[:130], SLOW[:3], {"method": method, "horizon": 2}
    late = [m._replace(received=m.t + delay) for m in slow + inputs]
    found, expected = final(fast, late, **short), final(fast, slow, inputs, **short)
    assert found.stream.tallies["y1"].late == 3 and not found.dropped("u1")
    assert_allclose(found.estimates[-1].values, expected.estimates[-1].values, atol=1e-6)
    assert_allclose(found.estimates[-1].stds, expected.estimates[-1].stds, rtol=1e-6)


def test_a_fast_topic_that_is_very_late_is_taken_in_batches():
    fast, other = calm(2000, "y2"), calm(1500, "y1", T0 + 0.03)
    found = final(fast, [m._replace(received=m.t + 40) for m in other])
    assert found.stream.tallies["y1"].late == 1500
    assert_allclose(found.estimates[-1].values, final(fast, other).estimates[-1].values)


def test_the_advice_on_max_delay_works(caplog):
    late = [m._replace(received=m.t + 3) for m in SLOW[:5]]
    assert final(FAST, late, max_delay=1).dropped() == {reasons.TOO_LATE: 5}
    advised = float(caplog.text.split("y1 comes too late")[1].split("max_delay: ")[1].split("`")[0])
    assert not final(FAST, late, max_delay=advised).dropped()


def test_topics_that_share_a_stamp_give_one_estimate_with_both():
    sources = {name: {"std": 0.1, "topic": name} for name in ("y1", "y2")}
    slow = [m._replace(received=m.t + 0.002) for m in calm(10, "y1", T0, 0.5)]
    recorder = Recorder(measurements=sources)
    for one in by_arrival(FAST[:70], slow):
        recorder.stream.push(one)
        is_shared = one.topic == "y2" and any(abs(one.t - m.t) < 1e-6 for m in slow)
        assert (
            recorder.stream.is_waiting == is_shared
            or not one.t > T0 + 0.6
            or abs(one.t - T0 - 5) < 0.01
        )
    assert [e.t for e in recorder.estimates] == [m.t for m in FAST[:70]]
    assert all(e.std("x1") <= 0.1 for e in recorder.estimates[:50:5])


def test_a_dead_sensor_is_named_within_a_few_of_its_periods():
    dying = calm(20, "y1", T0 + 0.03, 0.3)
    named = [e.t - dying[-1].t for e in final(FAST, dying).estimates if e.status == "silent: y1"]
    assert 0.6 < named[0] < 1.8 and named[-1] == pytest.approx(FAST[-1].t - dying[-1].t)


@pytest.mark.parametrize("keys, push", [({}, 1), ({"timeout": 0.5, "fallback": -2}, -2)])
def test_an_input_that_stops_is_named_and_falls_back(keys, push):
    commands = [message("u1", T0 + 0.1 * k, 1.0) for k in range(21)]
    empty = [message("y1", T0 + 0.1 * k, np.nan) for k in range(51)]
    last = final(commands, empty, inputs={"u1": keys}).estimates[-1]
    assert last["x2"] == pytest.approx(2.5 + 2.5 * push) and "silent: u1" in last.status
    config = inside_of(Recorder(inputs={"u1": keys}).stream.estimator).config
    given = run_of(by_arrival(commands, empty), config, 100).inputs
    assert given[~np.isnan(given)][-1] == push


def test_a_command_that_comes_rarely_is_not_missed():
    commands = [message("u1", T0 + t, 0.0) for t in (0, 0.2, 0.3, 4, 4.1)]
    assert {e.status for e in final(FAST, commands).estimates} == {"ok"}


def test_clocks_that_are_all_ahead_of_their_receipt_lose_nothing():
    found = final(stepped(FAST, 5, T0), stepped(SLOW, 5, T0))
    assert_allclose(found.estimates[-1].values, final(FAST, SLOW).estimates[-1].values)


@pytest.mark.parametrize("mode, resets", [("auto", 1), ("keep", 0)])
def test_stamps_from_before_a_checkpoint(mode, resets):
    recorder = final(FAST, on_clock_jump=mode)
    recorder.stream = Stream(recorder.stream.estimator, recorder)
    recorder.feed(FAST[:50])
    assert (recorder.stream.resets, recorder.stream.tallies["y2"].used) == (resets, 50)
