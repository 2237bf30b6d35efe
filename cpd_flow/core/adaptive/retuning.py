"""Carrying what keys have learned over to other settings.

It all follows from releases, so using it again costs nothing. The points of an open release are forgotten,
and later ones get the noise of the new settings.
"""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis.sensor import LEARNING

_RETUNABLE = ("epsilon", "min_change", "direction", "false_alarm_every")  # they leave the points as they are
_DOUBT = 0.15  # bands; about the noise of one block, since older blocks may have had more than newer ones


def is_retuning(old_fingerprint: str, new_fingerprint: str) -> bool:
    """What was learned with no privacy at all is not carried into events that claim some."""
    old, new = json.loads(old_fingerprint), json.loads(new_fingerprint)
    if math.isinf(old["epsilon"]) and math.isfinite(new["epsilon"]):
        return False
    return all(old.get(name) == new.get(name) for name in (old | new).keys() - _RETUNABLE)


def retune(rows: dict[str, NDArray[np.void]], plan: Any, *, other_epsilon: bool) -> None:
    """Ask anew for each key's open release, at the size that the plan gives it."""
    known = rows["known"]
    request, deciding = known["request"], known["deciding"]
    sizes = {
        asked.BLOCK: np.where(known["progress"]["stage"] == LEARNING, plan["wide_size"], plan["block_size"]),
        asked.CENTRE: plan["centre_size"],
        asked.FINE: plan["centre_size"],
        asked.NEAR: plan["near_size"],
        asked.SPREAD: plan["spread_size"],
        asked.GAP: 4 * plan["gap_size"],
    }
    request["size"] = np.select([request["kind"] == kind for kind in sizes], list(sizes.values()))
    rows["held"][:] = 0
    known["progress"]["start"] = rows["timelines"]["count"]
    if other_epsilon:
        deciding["doubt"], deciding["doubt_age"] = np.maximum(deciding["doubt"], _DOUBT), 0
    if "cycles" in rows:
        rows["cycles"]["gathering"] = rows["cycles"]["counts"] = 0
