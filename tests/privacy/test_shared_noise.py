"""Ways in which different readings once got the same noise, which no epsilon covers.

Each test gives the *same* readings twice, in a way that could as well have given others. Equal events for
every key would show that the noise is shared.
"""

import copy
import multiprocessing
import os
import pickle
import shutil
import threading

import numpy as np
import pytest
from bytewax.testing import TestingSource as Source

from cpd_flow import Detector, Reading, Settings
from tests.privacy.test_streams import KEYS, METHODS, VALUES, outcomes, share_noise
from tests.support.commands import SECRET, cpd_flow, json_lines
from tests.support.flows import detect

TUNED = Settings(epsilon=1, method="tuned")


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """Each secret that is drawn is new, and yet the tests repeat."""
    monkeypatch.setattr("secrets.token_bytes", np.random.default_rng(1).bytes)


@pytest.fixture(params=METHODS, ids=lambda settings: settings.method)
def settings(request):
    return request.param


@pytest.mark.parametrize(
    ("stored", "secrets", "shared"),
    [
        (None, (None, None), False),
        (None, ("one", "another"), False),
        ("one", (None, None), False),
        (None, ("one", "one"), True),
    ],
)
def test_two_recoveries_from_one_snapshot(settings, tmp_path, stored, secrets, shared):
    items = [*((key, VALUES[:1000]) for key in KEYS), Source.EOF(), *((key, VALUES[1000:]) for key in KEYS)]
    (store := tmp_path / "store").mkdir()
    detect(items, settings, recovery=store, secret=stored)
    passes = [
        detect(items, settings, recovery=shutil.copytree(store, tmp_path / str(number)), secret=secret)
        for number, secret in enumerate(secrets)
    ]
    assert share_noise(*(outcomes(one["events"]) for one in passes)) == shared


@pytest.mark.parametrize("used", [0, 1000])
@pytest.mark.parametrize("twin_of", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
@pytest.mark.parametrize("secret", [None, SECRET])
def test_copies_of_a_detector_share_noise_only_under_a_given_secret(settings, twin_of, used, secret):
    detectors = [Detector(settings, key=key, secret=secret) for key in KEYS]
    for detector in detectors:
        detector.extend(VALUES[:used])
    twins = [[twin_of(one) for one in detectors] for _ in range(2)]
    found = [outcomes(event for one in own for event in one.extend(VALUES[used:])) for own in twins]
    assert share_noise(*found) == (secret is not None)


@pytest.mark.parametrize("used", [0, 1000])
def test_forked_copies_of_a_detector_have_noise_of_their_own(settings, used, tmp_path):
    detectors = [Detector(settings, key=key) for key in KEYS]
    for detector in detectors:
        detector.extend(VALUES[:used])

    def go_on():
        return outcomes(event for one in detectors for event in one.extend(VALUES[used:]))

    child = multiprocessing.get_context("fork").Process(
        target=lambda: (tmp_path / "child").write_bytes(pickle.dumps(go_on()))
    )
    child.start()
    child.join()
    assert not share_noise(pickle.loads((tmp_path / "child").read_bytes()), go_on())


def test_a_replay_with_a_record_missing_has_other_noise_from_there_on():
    """As after compaction. The readings are the same at each index, and only their offsets tell."""

    def replay(vanished):
        messages = [
            Reading(VALUES[:600], None, ("t", 0, 0)),
            Reading(VALUES[600:], None, ("t", 0, 1 + vanished)),
        ]
        found = detect([(key, one) for one in messages for key in KEYS], TUNED, secret=SECRET)
        return {event.key: event for event in found["alarms"]}, {
            one.key: one for one in found["change_points"]
        }

    (alarms, changes), (other_alarms, other_changes) = replay(False), replay(True)
    together = [key for key in KEYS if alarms[key].detected_index == other_alarms[key].detected_index]
    assert 5 < len(together) < len(KEYS) - 5
    assert sum(changes[key].index == other_changes[key].index for key in together) < len(together) / 2


def test_a_reading_that_one_pass_drops_gives_the_other_other_noise(settings):
    """The late reading takes the place of an equal one, so both passes use the same values."""

    def of(late):
        times = np.r_[np.arange(600.0), 0.5, np.arange(600.0, len(VALUES))]
        values = np.r_[VALUES[:601], VALUES[600:]] if late == "drop" else np.r_[VALUES, 0]
        found = detect([(key, Reading(values, times)) for key in KEYS], settings, secret=SECRET, late=late)
        return {
            key: [(one["detected_index"], one.get("index")) for one in own]
            for key, own in outcomes(found["events"]).items()
        }

    assert not share_noise(of("keep"), of("drop"))


TABLE = "sensor,value\n" + "".join(f"{key},{value:.3f}\n" for key in KEYS for value in VALUES[1000:1800])


def of_a_file(path, **options):
    options |= {"epsilon": 1, "method": "tuned", "json": True, "env": {"CPD_FLOW_SECRET": SECRET}}
    events = json_lines(cpd_flow("detect", path, **options).stdout)
    return {key: [(e["detected_index"], e.get("index")) for e in events if e["key"] == key] for key in KEYS}


@pytest.mark.slow
def test_a_file_repeats_its_noise_only_as_the_same_file_read_in_the_same_way(tmp_path):
    (path := tmp_path / "readings.csv").write_text(TABLE)
    first, written = of_a_file(path), path.stat().st_mtime_ns
    assert share_noise(first, of_a_file(path))
    assert not share_noise(first, of_a_file(path, late="drop"))
    assert not share_noise(first, of_a_file(path, duplicates="keep"))
    path.write_text(TABLE)  # as `cp -p` or an archive would replace it
    os.utime(path, ns=(written, written))
    assert not share_noise(first, of_a_file(path))


@pytest.mark.slow
def test_a_pipe_has_fresh_noise(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")

    def once():
        threading.Thread(target=pipe.write_text, args=[TABLE]).start()
        return of_a_file(pipe)

    assert not share_noise(once(), once())
