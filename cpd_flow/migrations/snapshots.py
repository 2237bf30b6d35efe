"""Bringing the operator's snapshot of a shard up to today's format.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings.
"""

from collections import defaultdict
from typing import Any

from msgspec import msgpack

from cpd_flow.core import identity
from cpd_flow.core.keys.ledger import UNKNOWN
from cpd_flow.migrations.cohorts import (
    Plain,
    cohort_of_watches,
    renamed,
    upgraded_cohort,
    watch_from_format_1,
)


def upgraded_shard(version: int, payload: bytes) -> bytes:
    if version == 1:
        return msgpack.encode(_from_format_1(*msgpack.decode(payload)))
    shard = msgpack.decode(payload)
    shard["cohorts"] = [upgraded_cohort(cohort, version) for cohort in shard["cohorts"]]
    timers = shard.pop("vigils", [])
    shard["timers"] = [{"rows": renamed(stored["rows"])} for stored in timers]
    if version == 2:  # it kept labels beside the timers, and the names of evicted keys
        shard["labels"] = [{"rows": stored["rows"], "sets": stored.get("labels", [])} for stored in timers]
        shard["departed"] = {identity.code_of_key(key): gone for key, gone in shard.get("gone", {}).items()}
    return msgpack.encode(shard)


def _from_format_1(
    name: str, evictions: int, secret_fingerprint: str | None, fingerprints: list[str], sensors: list[Any]
) -> Plain:
    """Each sensor was a list, which named its settings by their place in `fingerprints`."""
    groups = defaultdict(list)
    for key, generation, settings, idle_seconds, latest, topic, partition, state in sensors:
        code = UNKNOWN if topic is None else identity.code_of_partition(topic, partition)
        groups[settings].append((key, watch_from_format_1(state, generation), -idle_seconds, latest, code))
    cohorts = []
    for settings, rows in groups.items():
        keys, watches, seen, latest, codes = map(list, zip(*rows, strict=True))
        cohorts.append(
            cohort_of_watches(
                fingerprints[settings], keys, watches, seen=seen, latest=latest, partition=codes
            )
        )
    return {
        "name": name, "evictions": evictions, "secret_fingerprint": secret_fingerprint, "clock": 0.0,
        "cohorts": cohorts,
    }  # fmt: skip
