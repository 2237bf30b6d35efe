"""Dropping readings that are sent again."""

import numpy as np
import pytest

from cpd_flow import Reading, Settings
from cpd_flow.core.prepare.chain import Dropping, rows_kept
from cpd_flow.core.prepare.repeats import LONGEST_RESEND, REMEMBERED
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.raw_messages import RawMessages
from cpd_flow.kafka import Message, MessageFormat
from cpd_flow.operators import Stats
from cpd_flow.operators.context import Context
from tests.support.adaptive import noise
from tests.support.flows import detect, into_one_shard

SECRET = "a secret for these tests"
EXACT = Settings(epsilon=float("inf"), window=100)


def kept(times, messages=None, late="keep", duplicates="drop"):
    times = np.array(times, float)
    messages = np.arange(len(times)) if messages is None else np.array(messages)
    return times[rows_kept(times, messages, Dropping(late, duplicates))].tolist()


def sent(values, rows):
    return [("a", Reading(values[row], 1e9 + row, ("t", 0, offset))) for offset, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("times", "left"),
    [
        ([1, 1, 2, 2, 2, 3], [1, 2, 3]),
        ([1, 2, 3, 2, 3, 4], [1, 2, 3, 4]),
        ([1, 3, 2, 2, 4, 2], [1, 3, 2, 4]),
        ([5, 1e9, 6, 7, 6, 7], [5, 1e9, 6, 7]),
        ([0, 0, 1], [0, 1]),
    ],
)
def test_only_a_timestamp_that_has_been_had_is_dropped(times, left):
    assert kept(times) == left


def test_readings_with_no_time_are_all_kept():
    assert len(kept([np.nan] * 3)) == 3


def test_the_readings_of_one_message_may_share_a_timestamp_and_go_together():
    assert kept([1, 1, 1, 1, 1, 1, 2, 2, 1, 1], [0, 0, 0, 1, 1, 1, 2, 2, 3, 3]) == [1, 1, 1, 2, 2]


def test_a_message_that_gives_each_record_a_time_has_its_own_repeats_dropped():
    assert kept([1, 2, 2, 3, 3, 1, 4, 4], [0] * 6 + [1, 1]) == [1, 2, 3, 4, 4]


def test_a_resend_is_not_taken_for_a_stuck_clock(caplog):
    detect(sent(noise(0, 510), [*range(500), *range(440, 510)]), EXACT, duplicates="drop")
    assert "not being watched" not in caplog.text


def test_of_a_long_backlog_the_end_is_dropped_and_late_drops_the_rest():
    uneven = np.arange(310) + np.random.default_rng(0).uniform(0, 0.01, 310).round(3)
    times = [*uneven[:300], *uneven[100:]]
    assert kept(times) == [*uneven[:300], *uneven[100 : 300 - REMEMBERED], *uneven[300:]]
    assert kept(times, late="drop") == list(uneven)


@pytest.mark.parametrize("duplicates", ["auto", "drop"])
def test_a_long_backlog_of_even_timestamps_is_dropped_whole_and_one_that_fills_a_gap_is_kept(duplicates):
    assert kept([*range(3000), *range(2000, 3010)], duplicates=duplicates) == list(range(3010))
    late = [*range(300), *range(500, 800), *range(300, 500), 799.5, 10.5]
    assert kept(late, duplicates=duplicates) == late


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.02, 0.1])
def test_by_default_readings_that_are_now_and_then_sent_twice_are_dropped(share, seed):
    times = np.arange(3000).repeat(1 + (np.random.default_rng(seed).random(3000) < share))
    assert len(kept(times, duplicates="auto")) <= 3005


HABITS = {
    "ten a tick": np.arange(5000) // 10,
    "a thousand a tick": np.arange(5000) // 1000,
    "three in two ticks": np.arange(5000) * 2 // 3,
    "eleven in ten ticks": np.arange(5000) * 10 // 11,
    "a little quicker, with jitter": np.random.default_rng(0).normal(0.8, 0.02, 5000).cumsum() // 1,
    "at random, two a tick": np.random.default_rng(0).exponential(0.5, 5000).cumsum() // 1,
    "swapped at some ticks": (np.arange(5000) + 2 * (np.arange(5000) % 200 == 8)) // 10,
    "always stuck": np.zeros(5000),
    "stuck for a while": np.r_[np.arange(1000), [1000] * 3000, np.arange(4000, 5000)],
    "stuck in 1970": np.r_[1e9 + np.arange(1000), np.zeros(4000)],
}


@pytest.mark.parametrize("habit", HABITS)
def test_by_default_a_key_that_repeats_by_habit_loses_next_to_nothing(habit):
    assert len(kept(HABITS[habit], duplicates="auto")) >= 5000 - 100
    assert len(kept(HABITS[habit], duplicates="drop")) < 4600


def test_a_quick_sensor_still_has_its_earlier_ticks_dropped():
    times = np.arange(2000) // 10
    once, twice = (kept(own, duplicates="auto") for own in (times, np.r_[times[:1500], times[1200:]]))
    assert len(twice) - len(once) <= 10


def test_a_clock_that_goes_round_in_a_loop_is_heard_again():
    assert len(kept(np.arange(50_000) % 5, duplicates="auto")) >= 50_000 - LONGEST_RESEND


@pytest.mark.parametrize("count", [5, 500], ids=["one by one", "in bulk"])
@pytest.mark.parametrize("duplicates", ["auto", "drop"])
@pytest.mark.parametrize("as_batch", [False, True])
@pytest.mark.parametrize(
    ("payload", "form", "is_dropped"),
    [
        (b"1.5", {}, False),
        (b'{"value": 1.5}', {}, False),
        (b'{"value": [1.5]}', {}, False),
        (b"m v=1.5", {"format": "line"}, False),
        (b'[{"n": "v", "v": 1.5, "t": -5}]', {"format": "senml"}, False),
        (b'{"value": 1.5, "timestamp": 7}', {}, True),
    ],
)
def test_only_a_readings_own_timestamp_counts_and_never_kafkas(
    payload, form, is_dropped, as_batch, duplicates, count
):
    messages, stats = (
        [Message(b"a", payload, "t", 0, offset, 1_700_000_000_000) for offset in range(count)],
        Stats(),
    )
    decoded = Decoder(MessageFormat(**form)).decode(
        RawMessages.of_messages(messages) if as_batch else messages
    )
    detect(decoded.readings, EXACT, duplicates=duplicates, stats=stats)
    assert stats.readings + stats.rejected["repeated_timestamp"] == count
    assert (stats.readings < count) == is_dropped


def test_remembering_timestamps_takes_under_400_bytes_a_key():
    def size(duplicates):
        send = into_one_shard(Context(EXACT, duplicates=duplicates))
        send([(f"sensor-{number}", 1.0) for number in range(200)])
        return len(send.shard.snapshot()[2]) / 200

    assert size("auto") - size("keep") < 400


def test_a_clock_that_is_set_back_for_good_has_its_repeats_dropped_again():
    assert kept([*range(5000, 5100), *range(2000), 1990, 1991])[-3:] == [1997, 1998, 1999]


@pytest.mark.parametrize("batch", [1, 7, 1000])
def test_a_stream_with_resends_gives_the_changes_of_the_clean_one_and_they_are_counted(batch):
    values, stats = noise(0, 600) + 5 * (np.arange(600) >= 400), Stats()
    values[150] = 4
    rows = [*range(151), *[150] * 60, *range(151, 300), *range(270, 600)]
    found = detect(sent(values, rows), EXACT, batch, stats=stats)
    assert [change.index for change in found["change_points"]] == [400]
    assert (stats.readings, stats.rejected, stats.late) == (600, {"repeated_timestamp": 90}, 0)
    assert len(detect(sent(values, rows), EXACT, batch, duplicates="keep")["change_points"]) == 2


def test_what_a_key_has_had_outlives_a_snapshot_and_an_array_is_one_message():
    send = into_one_shard(Context(EXACT, duplicates="drop"))
    assert send([("a", Reading([1.0, 2.0, 3.0], 5.0))]) == []
    (rejected,) = send([("a", Reading([1.0, 2.0, 3.0], 5.0)), ("b", Reading(1.0, 5.0))])
    assert (rejected.reason, rejected.count) == ("repeated_timestamp", 3)


@pytest.mark.parametrize(("method", "restarted"), [("adaptive", 0), ("tuned", 1)])
def test_turning_it_on_keeps_what_adaptive_has_learned(method, restarted):
    settings = Settings(epsilon=1, method=method)
    before, after = (Context(settings, secret=SECRET, duplicates=choice) for choice in ("keep", "drop"))
    send = into_one_shard(before)
    send(sent(noise(0, 600), range(600)))
    type(send.shard)(after, send.shard.snapshot())
    assert after.stats.restarted_keys == restarted


def test_a_wrong_choice_is_refused():
    with pytest.raises(ValueError, match="duplicates must be one of auto, keep, drop"):
        detect([], EXACT, duplicates="skip")
