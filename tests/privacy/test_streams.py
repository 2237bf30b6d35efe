"""Two streams that can be told apart never share noise, and one stream's replay always does.

Each stream here has a step that is just large enough for the noise to decide when it is found. So with the
same noise, every key has the same events; with other noise, hardly any.
"""

import dataclasses
from datetime import timedelta

import bytewax.operators as op
import numpy as np
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, run_main
from bytewax.testing import TestingSource as Source

import cpd_flow.operators as cpd
from cpd_flow import Detector, Reading, Settings
from cpd_flow.core.options import option
from cpd_flow.methods.window.mechanism import Mechanism
from cpd_flow.operators.context import Context
from tests.support.flows import detect, into_one_shard

KEYS = [f"s{number}" for number in range(40)]
VALUES = (np.random.default_rng(0).normal(size=2000) + 3 * (np.arange(2000) >= 1500)).tolist()
METHODS = [Settings(epsilon=1, method="tuned"), Settings(epsilon=1, method="adaptive")]


@pytest.fixture(params=METHODS, ids=lambda settings: settings.method)
def settings(request):
    return request.param


def outcomes(events):
    """What was published for each key, less the ids."""
    found = {key: [] for key in KEYS}
    for event in events:
        found[event.key].append(event.to_dict() | {"id": None, "alarm_id": None})
    assert all(found.values())
    return found


def share_noise(first, second):
    same = sum(first[key] == second[key] for key in KEYS)
    assert same == len(KEYS) or same < len(KEYS) / 3
    return same == len(KEYS)


def of_messages(settings, *messages):
    return outcomes(
        detect([(key, m) for m in messages for key in KEYS], settings, secret="s", duplicates="keep")[
            "events"
        ]
    )


def test_a_replay_has_the_same_noise_however_it_is_batched(settings):
    whole = of_messages(settings, Reading(VALUES, 5.0, ("t", 0, 0)))
    assert share_noise(whole, of_messages(settings, *(Reading(v, 5.0, ("t", 0, 0)) for v in VALUES)))


def test_two_steps_with_one_secret(settings):
    flow, found = Dataflow("test"), {"power": [], "water": []}
    up = op.input("in", flow, Source([(key, Reading(VALUES, 5.0, ("t", 0, 0))) for key in KEYS]))
    for name, events in found.items():
        op.output(f"{name}_out", cpd.detect(name, up, settings, secret="s").events, TestingSink(events))
    run_main(flow)
    assert not share_noise(*(outcomes(event for _, event in events) for events in found.values()))


@pytest.mark.parametrize(
    "other",
    [{"source": "t"}, {"position": ("t", 0, 1)}, {"position": ("t", 1, 0)}, {"position": ("u", 0, 0)}],
)
def test_two_sources_or_positions(settings, other):
    one = {"timestamp": 5.0, "position": ("t", 0, 0), "source": "T"}
    assert not share_noise(*(of_messages(settings, Reading(VALUES, **where)) for where in (one, one | other)))


@pytest.mark.parametrize("turn", [{"source": "t"}, {"position": ("t", 1, 9)}, {"position": None}])
def test_a_turn_in_mid_run(settings, turn):
    one = {"timestamp": 5.0, "position": ("t", 0, 9), "source": "T"}
    first = Reading(VALUES[:600], **one)
    rest = (Reading(VALUES[600:], **where) for where in (one, one | turn))
    assert not share_noise(*(of_messages(settings, first, message) for message in rest))


def test_two_interleavings_that_start_a_run_at_one_index_in_one_message():
    """The message on partition 1 starts at index 0 or 7, so a run begins at different places in it."""
    exact = Settings(epsilon=float("inf"), window=100, threshold=0.99)
    start = Reading([0.0] * 7, 5.0, ("t", 0, 0))

    def second_run(*messages):
        alarms = detect([("a", message) for message in messages], exact, secret="s", duplicates="keep")[
            "alarms"
        ]
        return alarms[1].detected_index, alarms[1].id

    steps = [0.0] * 200 + [1.0] * 300 + [2.0] * 200
    plain = second_run(Reading(steps, 5.0, ("t", 1, 0)), start)
    shifted = second_run(start, Reading(steps[7:], 5.0, ("t", 1, 0)))
    assert plain[0] == shifted[0] and plain[1] != shifted[1]


def test_a_key_that_returns_after_eviction(settings):
    context = Context(settings, secret="s", evict_after=timedelta(hours=1))
    send, visits = into_one_shard(context), []
    for _ in range(2):
        visits.append(outcomes(send([(key, VALUES) for key in KEYS], then_idle=7200)))
    assert context.stats.evicted_keys == 2 * len(KEYS)
    assert not share_noise(*visits)


def test_a_field_that_is_unset_changes_no_fingerprint():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(Settings):
        added: int = option(0, "A field of a later release.", check=int)

    assert (
        Mechanism(Later(epsilon=1, method="tuned")).fingerprint
        == Mechanism(Settings(epsilon=1, method="tuned")).fingerprint
    )
    assert (
        Mechanism(Later(epsilon=1, method="tuned", added=1)).fingerprint
        != Mechanism(Settings(epsilon=1, method="tuned")).fingerprint
    )


def test_a_short_secret_is_warned_of(settings, recwarn):
    Detector(settings, secret="x" * 16)
    assert not recwarn
    for use in (lambda: Detector(settings, secret="x" * 15), lambda: detect([], settings, secret=b"x")):
        with pytest.warns(UserWarning, match="under 16 bytes"):
            use()


def test_the_same_messages_get_other_noise_when_repeats_are_dropped():
    """A replay under the other choice would give the same offsets other readings."""
    pairs = [("a", Reading(float(offset % 7), 1e9 + offset, ("t", 0, offset))) for offset in range(600)]

    def levels(**options):
        settings = Settings(epsilon=1, method="adaptive")
        found = detect(pairs, settings, secret="a secret for this test", summaries=True, **options)
        return [summary.level for summary in found["summaries"]]

    assert levels() == levels(duplicates="keep") != levels(duplicates="drop") == levels(duplicates="drop")
