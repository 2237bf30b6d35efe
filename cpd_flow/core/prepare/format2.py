"""What keys that were stored in format 2 have spent. Their bins kept stretches of their own."""

import json

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.prepare import spent
from cpd_flow.core.table import StoredTable, Table


def spent_by(bins: StoredTable, fingerprint: str, readings: NDArray[np.int64]) -> StoredTable | None:
    """None unless `protect` was a duration. `readings` has each key's count."""
    settings, old, table = json.loads(fingerprint), bins.array(), Table(spent.ROW)
    if not isinstance(settings["protect"], str):
        return None
    rows = table.grow(len(old))
    width, span, counter = spent.charge_of(settings["every"], settings["protect"], "counter" in settings)
    rows["width"], rows["span"], rows["counter"] = width, span, counter
    places = old["firsts"].shape[1]
    lengths = old["lasts"] + 1 - old["firsts"]
    # Stretches were joined across any gap. One that is mostly gap came from a wrong clock, and is forgotten.
    real = (np.arange(places) < old["stretches"][:, None]) & (lengths <= 2 * readings[:, None])
    rows["starts"][:, :places], rows["ends"][:, :places] = old["firsts"] * width, (old["lasts"] + 1) * width
    rows["filled"][:, :places] = np.where(real, lengths * width, 0)
    rows["has_open"], rows["open"] = old["count"] > 0, old["open"] * width
    rows["until"] = rows["open"]
    return table.dump()
