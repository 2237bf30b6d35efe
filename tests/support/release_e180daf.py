"""The readings behind the fixtures that commit e180daf wrote, in state format 3.

`python -m tests.support.release_e180daf` recorded them on that commit. They are never recorded again.
"""

import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
from bytewax.testing import TestingSource as Source

from cpd_flow import Detector, Reading, Settings
from tests.support import pools
from tests.support.broker import Broker
from tests.support.commands import Job
from tests.support.flows import by_key, detect
from tests.support.topics import Topics, wait_until

FOLDER = Path(__file__).parents[1] / "fixtures" / "e180daf"
SECRET, TOPIC, POOL_TOPIC = "the secret of the e180daf fixtures", "cpd-flow-e180daf", "cpd-flow-e180daf-pools"
LENGTH, STEP_AT, START = 3000, 2400, 1_772_323_200
ADAPTIVE, SPAN = {"method": "adaptive"}, {"every": "2s", "protect": "4s"}

# Each key's settings, and how many readings it had when it was stored. Readings are a second apart.
KEYS = {
    "adaptive": (ADAPTIVE, 1505),
    "adaptive-learning": (ADAPTIVE, 41),
    "adaptive-pending": (ADAPTIVE, STEP_AT + 26),
    "adaptive-any": (ADAPTIVE | {"watch": "any"}, 1505),
    "season": (ADAPTIVE | {"season": "24s", "timezone": "Asia/Kolkata"}, 1505),
    "season-learning": (ADAPTIVE | {"season": 24}, 301),
    "season-pending": (ADAPTIVE | {"season": 24}, STEP_AT + 26),
    "counter-span": (ADAPTIVE | SPAN | {"counter": True, "epsilon": 8}, 1501),
    "tuned": ({"method": "tuned"}, 2350),
    "tuned-pending": ({"window": 200, "gamma": 0.24}, STEP_AT + 75),
}
PENDING = [key for key in KEYS if key.endswith("pending")]

# The dataflows that were stored, and the options of each.
FLOWS = {
    "snapshots": {"secret": SECRET},
    "snapshots-without-duplicates": {"secret": SECRET, "duplicates": "drop"},
    "snapshots-without-a-secret": {},
}

# At bin 40 the south falls, and at bin 56 the north rises. So the outbox holds the south's alarm and
# change-point, and the north's alarm, whose change-point is still to come.
POOL_FIELDS = {"method": "pooled", "pool_by": "site", "every": "1h", "protect": "2h", "season": "4h"}
POOL_EPSILON, POOL_BINS, POOLS_STORED_AT = 50, 100, 60


def fields_for(key):
    return {"epsilon": 4} | KEYS[key][0]


def settings_for(key):
    return Settings(**fields_for(key))


def readings(key):
    """They come from whole-number arithmetic, so that no release of NumPy can change them."""
    count, fields = np.arange(LENGTH), fields_for(key)
    values = (count**2 * 7919 % 1009) / 1000 + 3 * (count >= STEP_AT)
    if "season" in fields:
        values += abs(count % 24 - 12)
    return (values.cumsum() if "counter" in fields else values).round(3), START + count


def part(key, stored):
    """The readings from before the key was stored, or else those after."""
    own = slice(0, KEYS[key][1]) if stored else slice(KEYS[key][1], None)
    return tuple(column[own] for column in readings(key))


def rest_of(detector):
    return [event.to_dict() for event in detector.extend(*part(detector.key, stored=False))]


def flow(store, settings=settings_for, **options):
    """What is published: up to the moment of storing on the first call, and from there on the second."""
    early, later = (
        [(key, Reading(*part(key, first), ("topic", 0, int(not first)))) for key in KEYS]
        for first in (True, False)
    )
    found = detect([*early, Source.EOF(), *later], settings, recovery=store, **options)
    return [event.to_dict() for event in by_key(found["events"])]


def job_in(topics, directory):
    """A worker's job, with the first part of each key in its topic."""
    tables = [{"match": key} | fields_for(key) for key in KEYS if key != "tuned"]
    config = Path(directory) / "config.toml"
    config.write_text(
        "".join(
            "[[sensors]]\n" + "".join(f"{name} = {json.dumps(value)}\n" for name, value in table.items())
            for table in tables
        )
    )
    topics.renew(TOPIC)
    job = Job(topics, directory, "kafka-python", topic=TOPIC, config=config, window=None)  # with no method
    send(job, stored=True)
    return job


def send(job, stored):
    for key in KEYS:
        values, times = part(key, stored)
        job.send([(key, {"value": values.tolist(), "timestamp": times.tolist()})])


def town():
    """A row for each of 100 members, and a column for each bin."""
    count = np.arange(100 * POOL_BINS).reshape(100, POOL_BINS)
    values = 20 + (count**2 * 7919 % 1009) / 1000
    values[2::4, 40:] -= 9
    values[1::4, 56:] += 9
    return values


def pool_flow(store):
    items = pools.pairs(town())
    items.insert(100 * POOLS_STORED_AT, Source.EOF())
    settings = Settings(epsilon=POOL_EPSILON, **POOL_FIELDS)
    found = detect(items, settings, batch=len(items), recovery=store, secret=SECRET)
    return [event.to_dict() for event in found["events"]]


def pool_job_in(topics, directory):
    topics.renew(POOL_TOPIC)
    options = POOL_FIELDS | {"epsilon": POOL_EPSILON, "window": None}
    job = Job(topics, directory, "kafka-python", topic=POOL_TOPIC, **options)
    job.send(pools.messages(town()[:, :POOLS_STORED_AT]))
    return job


def send_rest_of_town(job):
    job.send(pools.messages(town()[:, POOLS_STORED_AT:], POOLS_STORED_AT))


def record_pickles():
    pickles, before = {}, []
    for key in KEYS:
        detector = Detector(settings_for(key), key=key, secret=SECRET)
        before += [event.to_dict() for event in detector.extend(*part(key, stored=True))]
        pickles[key] = pickle.dumps(detector)
    (FOLDER / "detectors.pickle").write_bytes(pickle.dumps(pickles))
    after = [event for stored in pickles.values() for event in rest_of(pickle.loads(stored))]
    return {"before": before, "after": after}


def record_snapshots(name, run):
    with tempfile.TemporaryDirectory() as store:
        before = run(Path(store))
        shutil.copytree(store, FOLDER / name)
        return {"before": before, "after": run(Path(store))}


def record_state_directory(name, job, send_the_rest):
    before = job.events()
    # The test makes the topic again, under a new id.
    shutil.copytree(job.state, FOLDER / name, ignore=shutil.ignore_patterns("topics.json"))
    send_the_rest(job)
    job.run()
    return {"before": before, "after": job.events()[len(before) :]}


def record_state_directories(directory):
    with Broker(directory) as broker:
        job, of_pools = (make(Topics(broker.address), directory) for make in (job_in, pool_job_in))
        job.run()
        worker = of_pools.start(snapshot_interval="1h").wait_for("readings", 100 * POOLS_STORED_AT)
        wait_until(lambda: worker.metric("snapshot_age_seconds") > 15)  # by then the bins have closed
        worker.stop()
        return {
            "state": record_state_directory("state", job, lambda job: send(job, stored=False)),
            "state-of-pools": record_state_directory("state-of-pools", of_pools, send_rest_of_town),
        }


def main():
    FOLDER.mkdir()
    events = {
        "pickles": record_pickles(),
        "snapshots-of-pools": record_snapshots("snapshots-of-pools", pool_flow),
    }
    for name, options in FLOWS.items():
        events[name] = record_snapshots(name, lambda store, options=options: flow(store, **options))
    with tempfile.TemporaryDirectory() as directory:
        events |= record_state_directories(directory)
    (FOLDER / "events.json").write_text(json.dumps(events, indent=1) + "\n")


if __name__ == "__main__":
    main()
