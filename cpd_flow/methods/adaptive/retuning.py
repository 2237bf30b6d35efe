"""Keeping what keys have learned when a setting such as `epsilon` changes, so that they need not learn again.

What they have learned follows from finished releases, so using it again costs no epsilon. The points of an
unfinished release are forgotten, and later points get the noise of the new settings.
"""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis.history import GROUP, GROUPS, SINGLES
from cpd_flow.methods.adaptive.analysis.measuring import MAX_MEDIANS
from cpd_flow.methods.adaptive.analysis.sensor import LEARNING, MEASURING
from cpd_flow.methods.adaptive.bars import SCALES
from cpd_flow.methods.adaptive.parameters import SETTLE

_RETUNABLE = ("epsilon", "min_change", "direction", "false_alarm_every")  # they leave the points as they are
_DOUBT = 0.15  # bands; about the noise of one block, which older blocks may have had more of
_UNLIKE = 3  # blocks that are this many times shorter show other wander


def is_retuning(old_fingerprint: str, new_fingerprint: str) -> bool:
    """Tell whether keys can keep what they learned under the old fingerprint.

    They cannot if a setting outside `_RETUNABLE` has changed, or if privacy was off and is now on.
    """
    old, new = json.loads(old_fingerprint), json.loads(new_fingerprint)
    if math.isinf(old["epsilon"]) and math.isfinite(new["epsilon"]):
        return False
    return all(old.get(name) == new.get(name) for name in (old | new).keys() - _RETUNABLE)


def retune(rows: dict[str, NDArray[np.void]], plan: Any, old_block_size: int) -> None:
    """Ask anew for each key's open release, at the size that the plan gives it."""
    known = rows["known"]
    request, change = known["request"], known["change"]
    if old_block_size != plan["block_size"]:
        _keep_places(known)
        _to_new_blocks(rows, plan["block_size"] / old_block_size)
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
    change["reported"] &= change["alarmed"] | (change["sign"] != -plan["direction"])
    if "cycles" in rows:
        rows["cycles"]["gathering"] = rows["cycles"]["counts"] = 0


def _keep_places(known: NDArray[np.void]) -> None:
    """Finish measuring any open shift with one median, since blocks of a new size cannot place it again."""
    request, change = known["request"], known["change"]
    is_open = (known["progress"]["stage"] == MEASURING) & (change["centred"] == 0)
    is_open &= np.isin(request["kind"], (asked.BLOCK, asked.NEAR))
    request["kind"][is_open], change["wait"][is_open] = asked.NEAR, MAX_MEDIANS - 1


def _to_new_blocks(rows: dict[str, NDArray[np.void]], ratio: float) -> None:
    """Express all that is counted in blocks in ones that are `ratio` times as long."""
    change, deciding = rows["known"]["change"], rows["known"]["deciding"]
    change["span"] = np.rint(change["span"] * ratio)
    change["scale"] = np.minimum(np.ceil(change["scale"] / ratio), SCALES[-1])
    doubt = _DOUBT * min(3.0, max(1.0, ratio**-0.5))
    deciding["doubt"], deciding["doubt_age"] = np.maximum(deciding["doubt"], doubt), 0
    nearest = np.abs(np.log(SCALES[:, None] * ratio / SCALES)).argmin(axis=1)
    is_young = ratio < 1 / _UNLIKE  # since the old blocks averaged out what these will show
    if is_young:
        deciding["age"], deciding["since"] = np.minimum(deciding["age"], SETTLE), 0
        # With `since` at 0, the next shift would otherwise pass for a later stage of the last.
        change["sign"] *= (rows["known"]["progress"]["stage"] == MEASURING) | (change["held"] != 0)
    was_seen = (SCALES * ratio >= SCALES[0] / 1.5) & (SCALES * ratio <= SCALES[-1])
    for name in rows.keys() & {"levels", "sizes"}:
        histories = rows[name]
        histories["excess"] = histories["excess"][:, nearest]
        histories["seen"] = histories["seen"][:, nearest] * was_seen / max(1.0, ratio)
        for history in histories:
            _resample(history, ratio, SETTLE if is_young else SINGLES + GROUP * GROUPS)


def _resample(history: Any, ratio: float, limit: int) -> None:
    """Convert a history to blocks `ratio` times as long. Two or more remain, so a change can be placed."""
    old_edges = _edges(history["singles"], history["groups"])
    sums = np.append(0, np.cumsum(history["values"][: len(old_edges) - 1] * np.diff(old_edges)))
    blocks = min(max(int(old_edges[-1] / ratio), 2), limit) if old_edges[-1] else 0
    singles = min(blocks, SINGLES)
    groups = (blocks - singles) // GROUP
    edges = _edges(singles, groups) * min(ratio, old_edges[-1] / 2)
    history["values"][: singles + groups] = np.rint(
        np.diff(np.interp(edges, old_edges, sums)) / np.diff(edges)
    )
    history["singles"], history["groups"] = singles, groups


def _edges(singles: int, groups: int) -> NDArray[np.int64]:
    """How many blocks back each value starts, and where the last one ends."""
    return np.append(np.arange(singles + 1), singles + GROUP * np.arange(1, groups + 1))
