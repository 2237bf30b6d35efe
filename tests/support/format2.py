"""What state format 2 holds for its new kinds of key, recorded once so that later releases can be held to it.

`python -m tests.support.format2` wrote the fixtures, which are never written again.
"""

import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
from bytewax.testing import TestingSource as Source

from cpd_flow import Detector, Reading, Settings
from tests.support.flows import by_key, detect

FOLDER = Path(__file__).parents[1] / "fixtures" / "format-2"
SECRET = "the secret of the format 2 fixtures"
LENGTH, STEP_AT, START = 3000, 2400, 1_772_323_200

# Each key's settings, and how many readings it had when it was stored.
KEYS = {
    "first median": ({"method": "adaptive"}, 33),
    "mid-block": ({"method": "adaptive", "watch": "any"}, 1505),
    "pending": ({"method": "adaptive"}, STEP_AT + 36),
    "half a pair": ({"method": "adaptive", "watch": "trend"}, 1501),
    "first profile": ({"method": "adaptive", "season": 24}, 400),
    "season": ({"method": "adaptive", "season": "24s", "timezone": "Asia/Kolkata"}, 1505),
    "open bin": ({"window": 200, "every": "2s", "counter": True, "epsilon": 8}, 1501),
}


def settings_for(key):
    return Settings(**{"epsilon": 2} | KEYS[key][0])


def readings(key):
    """They come from whole-number arithmetic, so that no release of NumPy can change them."""
    count = np.arange(LENGTH)
    values = (count**2 * 7919 % 1009) / 1009 + 3 * (count >= STEP_AT)
    if "season" in KEYS[key][0]:
        values += abs(count % 24 - 12)
    if key in ("half a pair", "open bin"):
        values = np.cumsum(values)
    return values, START + count


def through_a_restart():
    def part(key, own):
        values, times = readings(key)
        return key, Reading(values[own], times[own], ("topic", 0, own.start))

    early = [part(key, slice(0, cut)) for key, (_, cut) in KEYS.items()]
    return [*early, Source.EOF(), *(part(key, slice(cut, None)) for key, (_, cut) in KEYS.items())]


def flow(store):
    found = detect(through_a_restart(), settings_for, recovery=store, secret=SECRET, silent_after="1d")
    return [event.to_dict() for event in by_key(found["events"])]


def rest_of(detector):
    values, times = readings(detector.key)
    return [event.to_dict() for event in detector.extend(values[detector.count :], times[detector.count :])]


def main():
    FOLDER.mkdir()
    pickles = {}
    for key, (_, cut) in KEYS.items():
        detector = Detector(settings_for(key), key=key, secret=SECRET)
        detector.extend(*(column[:cut] for column in readings(key)))
        pickles[key] = pickle.dumps(detector)
    (FOLDER / "detectors.pickle").write_bytes(pickle.dumps(pickles))
    events = {"pickles": {key: rest_of(pickle.loads(stored)) for key, stored in pickles.items()}}
    with tempfile.TemporaryDirectory() as store:
        flow(Path(store))
        shutil.copytree(store, FOLDER / "snapshots")
        events["snapshots"] = flow(Path(store))
    (FOLDER / "events.json").write_text(json.dumps(events, indent=1) + "\n")


if __name__ == "__main__":
    main()
