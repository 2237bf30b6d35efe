"""Bringing a stored cohort, which is keys that share their settings, up to today's format.

A cohort is handled as plain data here: dictionaries and lists, as MessagePack gives them.
"""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from cpd_flow.core.keys import ledger
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare.repeats import Repeats
from cpd_flow.core.prepare.spent import Spent
from cpd_flow.core.settings import stored_settings, traits_of
from cpd_flow.migrations import preparation

Plain = dict[str, Any]

_NEW_NAMES = {"trail": "provenance", "lane": "partition"}  # wherever they occur in a table's field
_NEW_NAMES_IN_A_CLOCK = {"doubts": "late_in_order", "doubted_at": "late_times"}


def upgraded_cohort(cohort: Plain, version: int) -> Plain:
    """From format 2 or 3."""
    settings = stored_settings(json.loads(cohort["fingerprint"]))
    ledger_table = renamed(cohort["ledger"], {"doubts": "contradictions"})
    steps = {
        name: renamed(table, _NEW_NAMES_IN_A_CLOCK if name == "clock" else {})
        for name, table in cohort.get("preparation", {}).items()
    }
    if "repeats" in steps:
        steps[Repeats.name] = preparation.repeats_from_format_3(steps.pop("repeats"))
    if version == 2 and "bins" in steps:
        spent = preparation.spent_from_format_2(steps["bins"], cohort["fingerprint"], ledger_table.array())
        steps |= {Spent.name: spent} if spent else {}
    method, fingerprint = cohort["method"], cohort["fingerprint"]
    if traits_of(settings).has_window:
        from cpd_flow.methods.window.mechanism import mechanism_for

        # A span on a counter was once charged less, and that could choose another way to locate a change.
        fingerprint = mechanism_for(settings).fingerprint
    elif traits_of(settings).watches_keys:
        from cpd_flow.migrations import adaptive

        tables = {name: renamed(table) for name, table in method["tables"].items()}
        method = method | {"tables": adaptive.from_format_2(tables, settings) if version == 2 else tables}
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
    """For keys of a window method that were stored with no ledger. `known` has columns for the new one."""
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
