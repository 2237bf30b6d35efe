"""What keys that were stored in format 2 have spent. Their bins kept stretches of their own."""

import json

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare import spent

_LONGEST_GAP = 16  # in bins, from one to the next of a stretch that a right clock made


def spent_by(bins: StoredTable, fingerprint: str, ledger: NDArray[np.void]) -> StoredTable | None:
    """None unless `protect` was a duration."""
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
