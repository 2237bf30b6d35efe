"""Keeping what keys have learned when a setting such as `epsilon` changes, so that they need not learn again.

What they have learned follows from finished releases, so using it again costs no epsilon. The points of an
unfinished release are forgotten, and later points get the noise of the new settings.
"""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.settings import WATCH_IS_GIVEN
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis.history import GROUP, GROUPS, SINGLES
from cpd_flow.methods.adaptive.constants import SCALES

# These leave the points as they are.
_RETUNABLE = ("epsilon", "min_change", "direction", "false_alarm_every", WATCH_IS_GIVEN)
_SLIP = 0.15  # bands; about the noise of one block, which older blocks may have had more of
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
        _to_new_blocks(rows, plan["block_size"] / old_block_size, plan["settle"])
    sizes = {
        asked.BLOCK: plan["block_size"],
        asked.CENTRE: plan["centre_size"],
        asked.SPREAD: plan["spread_size"],
        asked.GAP: 4 * plan["gap_size"],
        asked.LOOK: plan["look_size"],
    }
    request["size"] = np.select([request["kind"] == kind for kind in sizes], list(sizes.values()))
    rows["held"][:] = 0
    known["progress"]["start"] = rows["timelines"]["count"]
    change["reported"] &= change["alarmed"] | (change["sign"] != -plan["direction"])
    if "cycles" in rows:
        rows["cycles"]["gathering"] = rows["cycles"]["counts"] = 0


def _to_new_blocks(rows: dict[str, NDArray[np.void]], ratio: float, settle: int) -> None:
    """Express all that is counted in blocks in ones that are `ratio` times as long."""
    known = rows["known"]
    known["change"]["reach"] = 0  # an open change keeps the place that the old blocks gave it
    slip, errors = _SLIP * min(3.0, max(1.0, ratio**-0.5)), known["errors"]
    errors["slip"], errors["slip_age"] = np.maximum(errors["slip"], slip), 0
    is_young = ratio < 1 / _UNLIKE  # since the old blocks averaged out what these will show
    if is_young:
        known["progress"]["age"] = np.minimum(known["progress"]["age"], settle)
    nearest = np.abs(np.log(SCALES[:, None] * ratio / SCALES)).argmin(axis=1)
    was_seen = (SCALES * ratio >= SCALES[0] / 1.5) & (SCALES * ratio <= SCALES[-1])
    for name in rows.keys() & {"levels", "sizes"}:
        histories = rows[name]
        histories["usual"], histories["lately"] = (
            histories["usual"][:, nearest],
            histories["lately"][:, nearest],
        )
        histories["seen"] = histories["seen"][:, nearest] * was_seen / max(1.0, ratio)
        for history in histories:
            _resample(history, ratio, settle if is_young else SINGLES + GROUP * GROUPS)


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
    history["since"] = min(math.ceil(history["since"] / ratio), singles + GROUP * groups)


def _edges(singles: int, groups: int) -> NDArray[np.int64]:
    """How many blocks back each value starts, and where the last one ends."""
    return np.append(np.arange(singles + 1), singles + GROUP * np.arange(1, groups + 1))
