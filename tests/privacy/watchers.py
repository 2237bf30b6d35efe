"""The same streams through a lone `Detector` or a dataflow. Each key has noise of its own, so is one trial.

`streams` maps each key to its values. Every function gives each key's events, in order.
"""

import pickle
import shutil
import tempfile
from pathlib import Path

from bytewax.testing import TestingSource as Source

from cpd_flow import Detector
from tests.support.flows import detect

SECRET = "a secret for the audits"


def copies(values, count, name="key"):
    return {f"{name} {number}": values for number in range(count)}


def lone(settings, streams, secret=SECRET):
    return {key: Detector(settings, key=key, secret=secret).extend(values) for key, values in streams.items()}


def dataflow(settings, streams, secret=SECRET):
    return by_key(streams, detect(list(streams.items()), settings, secret=secret)["events"])


def dataflow_singly(settings, streams, secret=SECRET):
    """One reading a message, with the keys taking turns."""
    rows = zip(*(values.tolist() for values in streams.values()), strict=True)
    pairs = [pair for row in rows for pair in zip(streams, row, strict=True)]
    return by_key(streams, detect(pairs, settings, batch=5000, secret=secret)["events"])


def lone_restarted(settings, streams, stored_at):
    """Two passes: one that is stored after `stored_at` readings and goes on, and its replay from there."""
    first, second = {}, {}
    for key, values in streams.items():
        detector = Detector(settings, key=key, secret=SECRET)
        early = detector.extend(values[:stored_at])
        twin = pickle.loads(pickle.dumps(detector))
        first[key] = early + detector.extend(values[stored_at:])
        second[key] = early + twin.extend(values[stored_at:])
    return first, second


def dataflow_restarted(settings, streams, stored_at):
    """The same, from Bytewax's own snapshots."""
    items = [(key, values[:stored_at]) for key, values in streams.items()]
    items += [Source.EOF(), *((key, values[stored_at:]) for key, values in streams.items())]
    with tempfile.TemporaryDirectory() as folder:
        state, backup = Path(folder, "state"), Path(folder, "backup")
        state.mkdir()

        def run(directory):
            return detect(items, settings, batch=1000, recovery=directory, secret=SECRET)["events"]

        early = run(state)
        shutil.copytree(state, backup)
        return by_key(streams, early + run(state)), by_key(streams, early + run(backup))


def by_key(keys, events):
    found = {key: [] for key in keys}
    for event in events:
        found[event.key].append(event)
    return found
