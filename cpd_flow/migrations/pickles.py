"""Bringing a pickled `Detector` up to today's format."""

import json
from typing import Any

from msgspec import msgpack

from cpd_flow.core.settings import stored_settings
from cpd_flow.migrations.cohorts import Plain, cohort_of_watches, upgraded_cohort, watch_from_format_1


def upgraded_pickle(state: tuple[Any, ...]) -> Plain:
    """What `Detector.__getstate__` gives today, after the number of the format."""
    if state[0] == 1:
        _, fingerprint, key, secret, watch = state
        parts = {"settings": json.loads(fingerprint), "key": key, "secret": secret, "summaries": False}
        stored = watch_from_format_1(watch, generation=0)
    else:
        parts, stored = state[1], msgpack.decode(state[1]["stored"])
    if "ledger" in stored:
        cohort = upgraded_cohort(stored, state[0])
    else:  # a window method with no bins or counter was stored as its bare window
        from cpd_flow.methods.window.mechanism import mechanism_for

        fingerprint = mechanism_for(stored_settings(parts["settings"])).fingerprint
        cohort = cohort_of_watches(fingerprint, [parts["key"]], [stored])
    return parts | {"stored": msgpack.encode(cohort)}
