"""Upgrading a stored cohort (keys that share their settings), or a pickled `Detector`, which holds one.

A cohort is handled as plain data here: dictionaries and lists, as MessagePack gives them.
"""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys import ledger
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare import repeats, spent
from cpd_flow.core.settings import stored_settings, traits_of

Plain = dict[str, Any]

_NEW_NAMES = {"trail": "provenance", "lane": "partition"}  # wherever they occur in a table's field
_NEW_NAMES_IN_A_CLOCK = {"doubts": "late_in_order", "doubted_at": "late_times"}


def upgraded_cohort(cohort: Plain, version: int) -> Plain:
    """Upgrade a cohort from format 2 or 3."""
    settings = stored_settings(json.loads(cohort["fingerprint"]))
    ledger_table = renamed(cohort["ledger"], {"doubts": "contradictions"})
    steps = {
        name: renamed(table, _NEW_NAMES_IN_A_CLOCK if name == "clock" else {})
        for name, table in cohort.get("preparation", {}).items()
    }
    if "repeats" in steps:
        steps[repeats.Repeats.name] = repeats_from_format_3(steps.pop("repeats"))
    if version == 2 and "bins" in steps:
        used = spent_from_format_2(steps["bins"], cohort["fingerprint"], ledger_table.array())
        steps |= {spent.Spent.name: used} if used else {}
    method, fingerprint = cohort["method"], cohort["fingerprint"]
    if traits_of(settings).has_window:
        from cpd_flow.methods.window.mechanism import mechanism_for

        # A span on a counter was once charged less, and that could choose another way to locate a change.
        fingerprint = mechanism_for(settings).fingerprint
    elif traits_of(settings).watches_keys:
        from cpd_flow.migrations import adaptive

        tables = {name: renamed(table) for name, table in method["tables"].items()}
        method = adaptive.upgraded(method, tables, settings)
    return cohort | {
        "fingerprint": fingerprint,
        "ledger": ledger_table,
        "preparation": steps,
        "method": method,
    }


def renamed(table: Plain, names: dict[str, str] | None = None) -> StoredTable:
    """A table whose fields have today's names. `names` has any that are changed in this table alone."""
    stored, names = msgspec.convert(table, StoredTable), names or {}
    stored.fields = [
        (names.get(name) or re.sub("trail$|^lane$", lambda old: _NEW_NAMES[old[0]], name), kind, shape)
        for name, kind, shape in stored.fields
    ]
    return stored


def watch_from_format_1(state: Sequence[Any], generation: int) -> Plain:
    count, due, run, values, times = state
    if run is not None:
        identity, seed, _, checks, pending = run
        run = {"identity": identity, "seed": seed, "checks": checks, "pending": pending}
    return {
        "generation": generation, "count": count, "due": due, "run": run, "values": values,
        "times": times or None,
    }  # fmt: skip


def cohort_of_watches(fingerprint: str, keys: list[str], watches: list[Plain], **known: list[Any]) -> Plain:
    """Build a cohort for keys of a window method that were stored with no ledger.

    `known` has any columns of the new ledger that the caller can fill in.
    """
    table = Table(ledger.ROW)
    rows = table.grow(len(keys))
    ledger.start_rows(rows, generation=0, clock=0.0)
    columns = {name: [watch[name] for watch in watches] for name in ("count", "generation")}
    for name, column in (columns | {"latest": list(map(_last_time, watches))} | known).items():
        rows[name] = column
    return {"fingerprint": fingerprint, "keys": keys, "ledger": table.dump(), "method": watches}


def _last_time(watch: Plain) -> float:
    seconds = memoryview(watch["times"]).cast("d")[-1] if watch["times"] else watch.get("located_at")
    return -math.inf if seconds is None or math.isnan(seconds) else float(seconds)


_LONGEST_GAP = 16  # in bins, from one to the next of a stretch that a right clock made


def spent_from_format_2(bins: StoredTable, fingerprint: str, facts: NDArray[np.void]) -> StoredTable | None:
    """Format 2 kept spent time in the table of bins. The result is None unless `protect` was a duration."""
    settings, old, table = json.loads(fingerprint), bins.array(), Table(spent.ROW)
    if not isinstance(settings["protect"], str):
        return None
    rows = table.grow(len(old))
    width, span, counter = spent.charge_of(settings["every"], settings["protect"], "counter" in settings)
    rows["width"], rows["span"], rows["counter"] = width, span, counter
    stretch_count = old["firsts"].shape[1]
    lengths = old["lasts"] + 1 - old["firsts"]
    # A wrong clock could have stretches joined across any gap, far into the future. Those are forgotten.
    real = (np.arange(stretch_count) < old["stretches"][:, None]) & (
        lengths <= _LONGEST_GAP * facts["count"][:, None]
    )
    rows["starts"][:, :stretch_count], rows["ends"][:, :stretch_count] = (
        old["firsts"] * width,
        (old["lasts"] + 1) * width,
    )
    rows["filled"][:, :stretch_count] = np.where(real, lengths * width, 0)
    rows["has_open"], rows["open"] = old["count"] > 0, old["open"] * width
    rows["until"] = rows["open"]
    spent.forget_after(rows, (np.nan_to_num(facts["latest"], neginf=0) * 1e6).astype(np.int64) + width)
    return table.dump()


def repeats_from_format_3(stored: StoredTable) -> StoredTable:
    """Format 3 kept the last 64 timestamps whole, in seconds, in a ring whose next place was `next`."""
    old, step = stored.array(), repeats.Repeats(strict=True)
    rows, is_had = step.add(len(old)), np.isfinite(old["times"])
    times = np.rint(np.where(is_had, old["times"], 0) * 1e6).astype(np.int64)
    rows["codes"], rows["count"] = np.where(is_had, times % repeats.PRIME, repeats.PRIME), old["next"]
    rows["highest"] = np.where(is_had, times, repeats.NEVER).max(axis=1)
    return step.table.dump()


def upgraded_pickle(state: tuple[Any, ...]) -> Plain:
    """Upgrade a pickled `Detector` to the dictionary that `Detector.__getstate__` gives today."""
    if state[0] == 1:
        _, fingerprint, key, secret, watch = state
        parts = {"settings": json.loads(fingerprint), "key": key, "secret": secret, "summaries": False}
        stored = watch_from_format_1(watch, generation=0)
    else:
        parts, stored = state[1], msgspec.msgpack.decode(state[1]["stored"])
    if "ledger" in stored:
        cohort = upgraded_cohort(stored, state[0])
    else:  # a window method with no bins or counter was stored as its bare window
        from cpd_flow.methods.window.mechanism import mechanism_for

        fingerprint = mechanism_for(stored_settings(parts["settings"])).fingerprint
        cohort = cohort_of_watches(fingerprint, [parts["key"]], [stored])
    return parts | {"stored": msgspec.msgpack.encode(cohort)}
