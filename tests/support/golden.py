"""The readings behind the golden fixtures, which pin what release 0.1.0 (commit 9db6494) does.

`python -m tests.support.golden` recorded them on that commit. They are never recorded again.
"""

import json
import pickle
import tempfile
from pathlib import Path

from bytewax.testing import TestingSource

from cpd_flow import Detector, Reading, Settings
from tests.support.flows import detect

FOLDER = Path(__file__).parents[1] / "fixtures" / "golden"
SECRET = "the secret of the golden fixtures"
LENGTH, START = 2600, 1_772_323_200

CASES = {
    f"{method}-{watch}": Settings(epsilon=epsilon, window=400, method=method, watch=watch)
    for method, epsilon in [("tuned", 3), ("paper", 9)]
    for watch in ("level", "trend", "spread")
} | {
    "tuned-options": Settings(epsilon=12, window=200, protect=2, min_change=0.05, transform="cbrt"),
    "paper-options": Settings(epsilon=5, window=200, method="paper", direction="up", threshold=0.8),
}


def values(watch):
    """Changes at readings 700 and 1700. Plain arithmetic makes them, so no library's generator can differ."""
    series = []
    for i in range(LENGTH):
        wiggle, changed = (i * i * 37 + i * 11) % 1009 / 1009, 700 <= i < 1700
        ramp = 3 * (min(max(i, 700), 1700) - 700)
        by_watch = {"level": 5 * changed, "trend": ramp, "spread": 40 * wiggle * changed}
        series.append(wiggle + by_watch[watch])
    return series


def times():
    return [START + i for i in range(LENGTH)]


def detector(case):
    return Detector(CASES[case], key=case, secret=SECRET)


def one_at_a_time(detector, start=0, stop=LENGTH):
    rows = list(enumerate(zip(values(detector.settings.watch), times(), strict=True)))[start:stop]
    return [event for i, row in rows for event in detector.update(*row, ("t", i // 900, i))]


def in_arrays(detector):
    series = values(detector.settings.watch)
    return [
        event for start in range(0, LENGTH, 333) for event in detector.extend(series[start : start + 333])
    ]


def stream(key):
    """A key's readings in a dataflow. It changes partition before its first change, and during it."""
    rows = enumerate(zip(values(settings_for(key).watch), times(), strict=True))
    return [(key, Reading(*row, ("t", (i >= 100) + (i >= 720), i))) for i, row in rows]


def settings_for(key):
    return CASES[key.partition(" ")[0]]


def through_a_restart(cuts):
    """Each key's readings, with the end of the input after `cuts[key]` of them."""
    before = [item for key, cut in cuts.items() for item in stream(key)[:cut]]
    return [*before, TestingSource.EOF(), *(item for key, cut in cuts.items() for item in stream(key)[cut:])]


def as_json(events):
    return [event.to_json() for event in events]


def _cuts(events):
    return {"filling": 151, "mid-window": 613, "pending": events[0].detected_index + 4}


def _record_detectors():
    events, pickles = {}, {}
    for case in CASES:
        singly = one_at_a_time(detector(case))
        events[case] = {"one at a time": as_json(singly), "in arrays": as_json(in_arrays(detector(case)))}
        for moment, cut in _cuts(singly).items():
            stopped = detector(case)
            one_at_a_time(stopped, stop=cut)
            pickles[f"{case} {moment}"] = pickle.dumps(stopped)
    (FOLDER / "detector-events.json").write_text(json.dumps(events, indent=1) + "\n")
    (FOLDER / "detectors.pickle").write_bytes(pickle.dumps(pickles))


def _record_snapshots():
    cuts = {}
    for key in (f"{case} {moment}" for case in CASES for moment in ("filling", "mid-window", "pending")):
        cuts[key] = _cuts(detect(stream(key), settings_for, secret=SECRET)["events"])[key.partition(" ")[2]]
    with tempfile.TemporaryDirectory() as directory:
        items, store = through_a_restart(cuts), Path(directory)
        detect(items, settings_for, recovery=store, secret=SECRET)
        (FOLDER / "snapshots").mkdir()
        for path in store.iterdir():
            (FOLDER / "snapshots" / path.name).write_bytes(path.read_bytes())
        resumed = detect(items, settings_for, recovery=store, secret=SECRET)["events"]
    events = {key: up_to_a_change_point(resumed, key) for key in cuts}
    (FOLDER / "snapshot-events.json").write_text(
        json.dumps({"cuts": cuts, "events": events}, indent=1) + "\n"
    )


def up_to_a_change_point(events, key):
    own = [event for event in events if event.key == key]
    return as_json(own[: [event.type for event in own].index("change_point") + 1])


if __name__ == "__main__":
    FOLDER.mkdir()
    _record_detectors()
    _record_snapshots()
