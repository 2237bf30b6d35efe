"""The readings behind the fixtures that commit 83389b3 wrote, in state format 2.

`python -m tests.support.release_83389b3` recorded them on that commit. They are never recorded again.
"""

import json
import pickle
import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
from bytewax.testing import TestingSource as Source

from cpd_flow import Detector, Reading
from cpd_flow.core.settings import stored_settings
from tests.support.broker import Broker
from tests.support.commands import Job
from tests.support.flows import by_key, detect
from tests.support.topics import Topics

FOLDER = Path(__file__).parents[1] / "fixtures" / "83389b3"
SECRET, TOPIC = "the secret of the 83389b3 fixtures", "cpd-flow-83389b3"
LENGTH, STEP_AT, START, YEAR = 3000, 2400, 1_772_323_200, 365 * 86_400
ADAPTIVE, SPAN = {"method": "adaptive"}, {"every": "2s", "protect": "4s"}

# Each key's settings, and how many readings it had when it was stored. Readings are a second apart.
UNCHANGED = {
    "adaptive": (ADAPTIVE, 1505),
    "adaptive-pending": (ADAPTIVE, STEP_AT + 26),
    "tuned-pending": ({"window": 200}, STEP_AT + 63),
    "season": (ADAPTIVE | {"season": "24s", "timezone": "Asia/Kolkata"}, 1505),
    "counter": (ADAPTIVE | {"counter": True}, 1501),
    "every": (ADAPTIVE | {"every": "2s"}, 1501),
    "span": (SPAN | {"window": 200, "epsilon": 12}, 1501),
    "silent": ({"window": 200}, 1501),
}
# Later releases charge these for one more point. That leaves the last too weak to detect anything.
RECHARGED = {
    "counter-span": (SPAN | ADAPTIVE | {"counter": True, "epsilon": 8}, 1501),
    "counter-span-learning": (SPAN | ADAPTIVE | {"counter": True, "epsilon": 8}, 41),
    "counter-span-tuned": (SPAN | {"counter": True, "window": 200, "epsilon": 16}, 1501),
    "too-weak": (SPAN | {"counter": True, "epsilon": 2, "method": "tuned"}, 1501),
}
# A wrong clock had left these dropping every reading.
BLINDED = {
    "leaps": ({"every": "2s", "window": 200}, 1001),
    "leaps-span": (SPAN | {"window": 200, "epsilon": 12}, 1001),
    "counter-ahead": ({"counter": True, "window": 200, "epsilon": 8}, 1001),
}
KEYS = UNCHANGED | RECHARGED | BLINDED


def fields_for(key):
    return {"epsilon": 4} | KEYS[key][0]


def settings_for(key):
    return stored_settings(fields_for(key))


def readings(key):
    """They come from whole-number arithmetic, so that no release of NumPy can change them."""
    count, fields = np.arange(LENGTH), fields_for(key)
    values, times = (count**2 * 7919 % 1009) / 1000 + 3 * (count >= STEP_AT), START + count
    if "season" in fields:
        values += abs(count % 24 - 12)
    if key.startswith("leaps"):
        for leap in range(1, 5):
            times[50 * leap : 50 * leap + 4] += leap * YEAR
    elif key == "counter-ahead":
        times[50:52] += 43_200
    return (values.cumsum() if "counter" in fields else values).round(3), times


def part(key, stored):
    """The readings from before the key was stored, or else those after."""
    own = slice(0, KEYS[key][1]) if stored else slice(KEYS[key][1], None)
    return tuple(column[own] for column in readings(key))


def flow(store, stored):
    """What the first run publishes, or else the second."""
    early, later = (
        [(key, Reading(*part(key, first), ("topic", 0, int(not first)))) for key in KEYS]
        for first in (True, False)
    )
    items = [*early, *[Source.PAUSE(timedelta(seconds=5))] * stored, Source.EOF(), *later]

    def silent_after(key):
        return "100ms" if stored and key == "silent" else "1d"

    found = detect(items, settings_for, recovery=store, secret=SECRET, silent_after=silent_after)
    return [event.to_dict() for event in by_key(found["silences"] + found["events"])]


def rest_of(detector):
    return [event.to_dict() for event in detector.extend(*part(detector.key, stored=False))]


def job_in(topics, directory):
    """A worker's job, with the first part of each key in its topic."""
    tables = [{"match": key} | fields_for(key) for key in KEYS]
    config = Path(directory) / "config.toml"
    config.write_text(
        "".join(
            "[[sensors]]\n" + "".join(f"{name} = {json.dumps(value)}\n" for name, value in table.items())
            for table in tables
        )
    )
    topics.renew(TOPIC)
    job = Job(topics, directory, "kafka-python", topic=TOPIC, config=config, window=None, silent_after="1d")
    send(job, stored=True)
    return job


def send(job, stored):
    for key in KEYS:
        values, times = part(key, stored)
        job.send([(key, {"value": values.tolist(), "timestamp": times.tolist()})])


def record_pickles():
    pickles = {}
    for key in KEYS:
        detector = Detector(settings_for(key), key=key, secret=SECRET)
        detector.extend(*part(key, stored=True))
        pickles[key] = pickle.dumps(detector)
    (FOLDER / "detectors.pickle").write_bytes(pickle.dumps(pickles))
    return {"after": [event for stored in pickles.values() for event in rest_of(pickle.loads(stored))]}


def record_snapshots(store):
    before = flow(store, stored=True)
    shutil.copytree(store, FOLDER / "snapshots")
    return {"before": before, "after": flow(store, stored=False)}


def record_state_directory(directory):
    with Broker(directory) as broker:
        job = job_in(Topics(broker.address), directory)
        config = job.options["config"]
        config.write_text(config.read_text().replace('"silent"\n', '"silent"\nsilent_after = "1s"\n'))
        job.start().wait_for('events_total{type="silent"}', 1).stop()
        before = job.events()
        # The test makes the topic again, under a new id.
        shutil.copytree(job.state, FOLDER / "state", ignore=shutil.ignore_patterns("topics.json"))
        send(job, stored=False)
        job.run()
        return {"before": before, "after": job.events()[len(before) :]}


def main():
    FOLDER.mkdir()
    with tempfile.TemporaryDirectory() as store, tempfile.TemporaryDirectory() as directory:
        events = {
            "pickles": record_pickles(),
            "snapshots": record_snapshots(Path(store)),
            "state": record_state_directory(directory),
        }
    (FOLDER / "events.json").write_text(json.dumps(events, indent=1) + "\n")


if __name__ == "__main__":
    main()
