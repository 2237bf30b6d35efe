"""The tables of the steps that prepare readings, from the shapes that they once had."""

import json

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare import repeats, spent

_LONGEST_GAP = 16  # in bins, from one to the next of a stretch that a right clock made


def spent_from_format_2(bins: StoredTable, fingerprint: str, ledger: NDArray[np.void]) -> StoredTable | None:
    """Format 2 kept spent time in the table of bins. The result is None unless `protect` was a duration."""
    settings, old, table = json.loads(fingerprint), bins.array(), Table(spent.ROW)
    if not isinstance(settings["protect"], str):
        return None
    rows = table.grow(len(old))
    width, span, counter = spent.charge_of(settings["every"], settings["protect"], "counter" in settings)
    rows["width"], rows["span"], rows["counter"] = width, span, counter
    places = old["firsts"].shape[1]
    lengths = old["lasts"] + 1 - old["firsts"]
    # A wrong clock could have stretches joined across any gap, far into the future. Those are forgotten.
    real = (np.arange(places) < old["stretches"][:, None]) & (
        lengths <= _LONGEST_GAP * ledger["count"][:, None]
    )
    rows["starts"][:, :places], rows["ends"][:, :places] = old["firsts"] * width, (old["lasts"] + 1) * width
    rows["filled"][:, :places] = np.where(real, lengths * width, 0)
    rows["has_open"], rows["open"] = old["count"] > 0, old["open"] * width
    rows["until"] = rows["open"]
    spent.forget_after(rows, (np.nan_to_num(ledger["latest"], neginf=0) * 1e6).astype(np.int64) + width)
    return table.dump()


def repeats_from_format_3(stored: StoredTable) -> StoredTable:
    """Format 3 kept the last 64 timestamps whole, in seconds, in a ring whose next place was `next`."""
    old, step = stored.array(), repeats.Repeats(strict=True)
    rows, is_had = step.add(len(old)), np.isfinite(old["times"])
    times = np.rint(np.where(is_had, old["times"], 0) * 1e6).astype(np.int64)
    rows["codes"], rows["count"] = np.where(is_had, times % repeats.PRIME, repeats.PRIME), old["next"]
    rows["highest"] = np.where(is_had, times, repeats.NEVER).max(axis=1)
    return step.table.dump()
