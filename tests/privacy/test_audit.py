"""An empirical audit: run the real code on worst-case neighbours, and bound epsilon from below.

A bound above the stated epsilon proves a leak. One below it is evidence only as far as the audit has
power, so each audit must also catch variants that are broken on purpose.
"""

import math
from collections import Counter

import numpy as np
import pytest

from cpd_flow import Detector, Settings, locate
from cpd_flow.core import noise
from cpd_flow.methods.window.mechanism import Mechanism, mechanism_for
from tests.privacy.watchers import copies, dataflow_restarted, lone_restarted
from tests.support.marks import long


def audited_epsilon(observe, neighbours, trials):
    return epsilon_shown_by(
        [observe(values, f"{side} {trial}") for trial in range(trials)]
        for side, values in enumerate(neighbours)
    )


def epsilon_shown_by(sides):
    """The largest log-ratio of an outcome's chances that holds at four standard errors (Wilson bounds).

    Each of the two sides is a list of trials, and a trial lists the outcomes that it had.
    """
    sides = list(sides)
    trials = len(sides[0])
    counts = [Counter(outcome for trial in side for outcome in trial) for side in sides]

    def bound(count, z):
        return (count + z * z / 2 + z * math.sqrt(count * (1 - count / trials) + z * z / 4)) / (
            trials + z * z
        )

    return max(
        math.log(bound(one[outcome], -4) / bound(other[outcome], 4))
        for one, other in (counts, counts[::-1])
        for outcome in one
    )


@pytest.fixture
def weaken(monkeypatch):
    """Multiply the scale of the noise for some purposes."""

    def apply(factor, *purposes):
        def draw(seed, purpose, first, count, scale, one_sided):
            return real(
                seed, purpose, first, count, scale * (factor if purpose in purposes else 1), one_sided
            )

        def set_up(mechanism, *arguments):  # the noise of the checks is drawn inside a kernel
            real_set_up(mechanism, *arguments)
            mechanism.query_scale *= factor if noise.QUERY in purposes else 1

        real, real_set_up = noise.draw, Mechanism.__init__
        monkeypatch.setattr(noise, "draw", draw)
        monkeypatch.setattr(Mechanism, "__init__", set_up)
        mechanism_for.cache_clear()

    yield apply
    mechanism_for.cache_clear()


# The alarm. One point of a flat stream is far above the rest, or far below. For nine checks it is in the
# newer half and moves the statistic one way by the whole sensitivity, and then it moves it the other way.
# That is the worst case for AboveThreshold: silence on the first checks, and an alarm on the next.

WINDOW, EPSILON = 38, 4.0
SPIKES = [np.where(np.arange(54) == 27, spike, 0.0) for spike in (1.0, -1.0)]
ALARM_BUDGET = {"tuned": 0.55 * EPSILON, "paper": 0.5 * EPSILON}


def settings_for(method, epsilon=EPSILON, threshold=0.525, gamma=0.1):
    return Settings(
        epsilon=epsilon, window=WINDOW, method=method, direction="down", threshold=threshold, gamma=gamma
    )


def outcomes_of(events):
    """Sets of outputs: how long the alarm stayed silent, and when it fired."""
    checks = events[0].detected_index - WINDOW + 1 if events else math.inf
    found = [("silent for", least) for least in range(1, 10) if checks >= least]
    return found + [("fired by", last) for last in (9, 10, 11) if 9 <= checks <= last]


def alarm_alone(method):
    settings = settings_for(method, gamma=0.24)  # the wait outlasts most of the input
    return lambda values, secret: outcomes_of(Detector(settings, secret=secret).extend(values[:49])[:1])


def across_replays(replays, fresh_noise):
    settings = settings_for("tuned", epsilon=2.0, threshold=0.58)

    def observe(values, secret):
        secrets = [f"{secret} {replay * fresh_noise}" for replay in range(replays)]
        found = [Detector(settings, secret=one).extend(values[:41]) for one in secrets]
        silence = sum(events[0].detected_index - WINDOW + 1 if events else 4 for events in found)
        return [(least, silence >= least) for least in range(1, 4 * replays)]

    return observe


# Each lower bound below shows that the audit sees the real leak, small as it is.


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", long("paper")])
def test_the_alarm_stays_under_its_share_of_epsilon(method):
    assert (
        ALARM_BUDGET[method] / 4 < audited_epsilon(alarm_alone(method), SPIKES, 10_000) < ALARM_BUDGET[method]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", long("paper")])
def test_too_little_noise_is_caught(method, weaken):
    weaken(1 / 3, noise.THRESHOLD, noise.QUERY)
    assert audited_epsilon(alarm_alone(method), SPIKES, 5000) > ALARM_BUDGET[method]


@pytest.mark.parametrize(("method", "trials"), [("tuned", 2000), long("paper", 20_000)])
def test_no_threshold_noise_is_caught(method, trials, weaken):
    weaken(0, noise.THRESHOLD)
    assert audited_epsilon(alarm_alone(method), SPIKES, trials) > ALARM_BUDGET[method]


@pytest.mark.long
@pytest.mark.parametrize("fresh_noise", [False, True])
def test_many_replays_are_safe_only_with_the_same_noise(fresh_noise):
    assert (audited_epsilon(across_replays(120, fresh_noise), SPIKES, 300) > 2.0) == fresh_noise


# The whole detector across a restart, in both directions, and for `tuned` in strides. The stream falls
# throughout, so U is 1, and only `down` can fire. A high spike lowers U by the whole sensitivity while it is
# in the newer half, which is for four checks. A low spike does so afterwards.


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 1 / 3], ids=["as it is", "a third of the noise"])
@pytest.mark.parametrize(
    ("restarted", "method", "stride", "alarm_share"),
    [
        long(lone_restarted, "tuned", 5, 0.55),
        long(dataflow_restarted, "tuned", 5, 0.55),
        (lone_restarted, "paper", 1, 0.5),
    ],
)
def test_a_run_and_its_replay_stay_under_epsilon_and_too_little_noise_is_caught(
    restarted, method, stride, alarm_share, factor, weaken
):
    weaken(factor, noise.THRESHOLD, noise.QUERY, noise.LOCATOR)
    settings, spike_at = Settings(epsilon=3, window=100, method=method, threshold=0.9999), 50 + 3 * stride
    time = np.arange(110 + 8 * stride)

    def trials(spike):
        streams = copies(np.where(time == spike_at, spike, -time), 1500, name=f"spike {spike}")
        first, second = restarted(settings, streams, stored_at=100 + stride)
        assert first == second  # so one pass is all that there is to see
        return list(first.values())

    def of_the_alarm(events):
        silent = (events[0].detected_index - 99) // stride if events else math.inf
        return [("silent", silent >= 4)] + [("fired by", last) for last in range(4, 9) if 4 <= silent <= last]

    def of_both(events):
        places = [change.index > spike_at for change in events[1:]]
        return [(alarm, place) for place in places for alarm in (None, *of_the_alarm(events))]

    sides = [trials(1000.0), trials(-1000.0)]
    alarm, both = (epsilon_shown_by(list(map(of, side)) for side in sides) for of in (of_the_alarm, of_both))
    if factor == 1:
        assert 0.2 < alarm < alarm_share * settings.epsilon and both < settings.epsilon
    else:
        assert alarm > alarm_share * settings.epsilon


# The locator. A spike at the first candidate raises every score but one, or lowers them.


def locating(method, direction):
    def observe(values, secret):
        found = locate(values, epsilon=1.0, gamma=0.25, method=method, direction=direction, secret=secret)
        return [found, ("first", found.index == 2), found.direction]

    return observe


EDGES = [np.where(np.arange(8) == 2, spike, 0.0) for spike in (1.0, -1.0)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", long("paper")])
@pytest.mark.parametrize("direction", [long("down"), "both"])
@pytest.mark.parametrize("factor", [1, 0.25])
def test_locate_stays_under_epsilon_and_too_little_noise_is_caught(method, direction, factor, weaken):
    weaken(factor, noise.LOCATOR)
    found = audited_epsilon(locating(method, direction), EDGES, 4000)
    assert found > 0 and (found > 1.0) == (factor < 1)


@pytest.mark.long
def test_the_flat_online_score_stays_under_its_share_of_epsilon():
    locator = Mechanism(Settings(epsilon=2, window=8, gamma=0.2, threshold=0.5)).locator
    assert locator.recipe.power == 0

    def observe(values, secret):
        return [locator.choose(values, ("down",), noise.as_secret(secret))]

    assert 0.45 < audited_epsilon(observe, EDGES, 10_000) < 0.45 * 2
