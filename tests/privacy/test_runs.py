"""What the proofs assume of runs, seen from events alone: they share no reading and no noise, all their
noise needs the secret, and nothing of a reading but its rank reaches an event.
"""

from dataclasses import replace

import numpy as np
import pytest

from cpd_flow import Reading, Settings
from tests.privacy.watchers import SECRET, by_key, copies, dataflow, dataflow_singly, lone
from tests.support.flows import detect, stepping

WINDOW = 500
EAGER = Settings(epsilon=1, threshold=0.5)  # on a flat stream, half of all runs fire at their first check


@pytest.fixture(params=[lone, dataflow, dataflow_singly])
def watcher(request):
    return request.param


def flat(length):
    return np.full(length, 7.0)


def steps(length, every):
    return np.array([value for _, value in stepping(1, length, every)])


def test_a_run_waits_for_a_whole_window_of_readings_of_its_own(watcher):
    waits = []
    for events in watcher(EAGER, copies(steps(4000, 130), 10)).values():
        for change, alarm in zip(events[1::2], events[2::2], strict=False):
            waits.append(alarm.detected_index - change.detected_index)
    assert len(waits) > 30 and min(waits) == WINDOW


def test_the_readings_of_a_finished_run_affect_nothing_later(watcher):
    """The first run is readings 0 to 549, whatever the last 50 of them are."""
    fall, rest = np.where(np.arange(WINDOW) < 250, 8.0, 7.0), steps(2000, 130)
    low, high = (
        watcher(EAGER, copies(np.concatenate([fall, np.full(50, last), rest]), 10)) for last in (-99, 99)
    )
    for key, events in low.items():
        assert events[1].detected_index == 549 and len(events) > 2
        assert events[2:] == high[key][2:]


def test_the_runs_of_a_key_have_noise_of_their_own(watcher):
    """On a flat stream, two runs with the same noise would place their changes alike."""
    repeats = []
    for events in watcher(EAGER, copies(flat(3000), 20)).values():
        places = [change.detected_index - change.index for change in events[1::2]]
        repeats += [one == other for one, other in zip(places, places[1:], strict=False)]
    assert len(repeats) > 30 and np.mean(repeats) < 0.1


def changes_after_equal_alarms(first, second):
    """The pairs of change-points, for the keys whose first alarm is the same in both."""
    pairs = [
        (events[1], second[key][1])
        for key, events in first.items()
        if len(events) > 1 and events[:1] == second[key][:1]
    ]
    assert len(pairs) >= 10
    return pairs


def share_placed_alike(pairs):
    return np.mean([one.index == other.index for one, other in pairs])


def test_the_locator_needs_the_secret(watcher):
    """Equal alarms include equal ids, so this also shows that the secret is not in an id."""
    first, second = (watcher(EAGER, copies(flat(550), 120), secret) for secret in (SECRET, SECRET[::-1]))
    assert share_placed_alike(changes_after_equal_alarms(first, second)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("watcher", [lone, dataflow])
def test_the_threshold_and_the_queries_need_the_secret(watcher):
    """If either did not, a key's wait under one secret would tell of its wait under another."""
    settings, streams = Settings(epsilon=1, threshold=0.52), copies(flat(1500), 600)
    waits = [
        [
            events[0].detected_index if events else 1500
            for events in watcher(settings, streams, secret).values()
        ]
        for secret in (SECRET, SECRET[::-1])
    ]
    assert abs(np.corrcoef(np.log(np.array(waits) - 475))[0, 1]) < 0.15


@pytest.mark.parametrize("singly", [False, True], ids=["arrays", "singly"])
@pytest.mark.parametrize(
    "turn", [{"position": ("t", 1, 9)}, {"source": "water"}], ids=["partition", "source"]
)
def test_a_turn_before_the_change_point_gives_the_locator_other_noise(turn, singly):
    keys, straight = copies(None, 40), {"position": ("t", 0, 9), "source": "power"}

    def found(later):
        readings = [Reading([7.0] * 520, **straight)]
        readings += [Reading(7.0, **later)] * 30 if singly else [Reading([7.0] * 30, **later)]
        pairs = [(key, reading) for reading in readings for key in keys]
        return by_key(keys, detect(pairs, EAGER, secret=SECRET)["events"])

    assert share_placed_alike(changes_after_equal_alarms(found(straight), found(straight))) == 1
    assert share_placed_alike(changes_after_equal_alarms(found(straight), found(straight | turn))) < 0.2


def places_in_a_dataflow(settings, timestamp):
    keys = copies(None, 40)
    pairs = [(key, Reading(flat(1500), timestamp, ("t", 0, 0))) for key in keys]
    return {(change.key, change.index) for change in detect(pairs, settings, secret=SECRET)["change_points"]}


def test_another_first_timestamp_gives_other_noise():
    first, second = (places_in_a_dataflow(EAGER, timestamp) for timestamp in (5.0, 6.0))
    assert len(first & second) < len(first) / 5


def test_other_settings_get_other_noise():
    """These two differ in nothing that a flat stream can show."""
    first, second = (places_in_a_dataflow(replace(EAGER, min_change=size), 5.0) for size in (0, 1))
    assert len(first & second) < len(first) / 5


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize("watch", ["level", "spread"])
def test_other_values_with_the_same_ranks_give_the_same_events_and_ids(watcher, method, watch):
    settings = Settings(epsilon=2, method=method, watch=watch, threshold=0.5)
    values = np.round(1000 * steps(2000, 300))  # whole numbers, so that differences are exact
    first, second = (watcher(settings, copies(one, 4)) for one in (values, 3 * values + 0.5))
    assert sum(map(len, first.values())) >= 8 and first == second
