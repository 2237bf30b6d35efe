"""Upgrading the tables of `adaptive` from format 2.

That format kept all of a key's analysis in one flat record, and kept every block of its history singly.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.settings import Settings
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis.history import GROUP, SINGLES
from cpd_flow.methods.adaptive.analysis.sensor import LEARNING, LONG_AGO, WATCHING
from cpd_flow.methods.adaptive.parameters import plan_for
from cpd_flow.methods.adaptive.stream import TABLES

Rows = dict[str, NDArray[np.void]]

_OLD_LONG_AGO = 255
_BAND_PER_DISTANCE = 1.85  # a profile was gathered with the median distance from the centre for its band


def from_format_2(tables: dict[str, StoredTable], settings: Settings) -> dict[str, StoredTable]:
    """A method's tables, in today's shapes."""
    today = {name: Table(TABLES[name]) for name in tables}
    everyone = np.arange(len(tables["known"].array()))
    new = {name: today[name].adopt(table, everyone) for name, table in tables.items()}
    _fill_in({name: table.array() for name, table in tables.items()}, new, plan_for(settings)[0])
    return {name: table.dump() for name, table in today.items()}


def _fill_in(old: Rows, new: Rows, plan: Any) -> None:
    """`new` already has each field that kept its name and its place."""
    was, known = old["known"], new["known"]
    for record in known.dtype.names or ():
        for name in set(known[record].dtype.names or ()) & set(was.dtype.names or ()):
            known[record][name] = was[name]
    progress, steering, deciding = known["progress"], known["steering"], known["deciding"]
    progress["start"] = new["timelines"]["count"] - new["held"]["taken"] * plan["step"]
    progress["watched_to"] = new["timelines"]["count"]
    steering["size"], steering["count"], steering["seeks_gap"] = (
        was["usual_size"],
        was["usual_count"],
        was["unsure"],
    )
    steering["seeks_gap"] &= was["flat"]
    steering["tied"] &= was["steps"] == 0
    deciding["age"] = np.minimum(was["age"], LONG_AGO)
    is_recent = (was["sign"] != 0) & (was["since"] < _OLD_LONG_AGO)
    deciding["since"] = np.where(is_recent, was["since"], deciding["age"])
    known["change"]["span"] = plan["block_size"] * plan["step"]
    known["change"]["jump"] = was["jump"] * (was["band"] / 2)
    for name in new.keys() & {"levels", "sizes"}:
        _copy_history(old[name], new[name])
    _begin_watching(new, (was["stage"] == LEARNING) & np.isin(was["kind"], (asked.GAP, asked.PROFILE)), plan)
    if "cycles" in new:
        _gather_beside_blocks(new, was["kind"] == asked.PROFILE, plan)


def _copy_history(old: NDArray[np.void], new: NDArray[np.void]) -> None:
    new["singles"] = np.minimum(old["kept"], SINGLES)
    new["groups"] = (old["kept"] - new["singles"]) // GROUP
    groups = old["values"][:, SINGLES:].reshape(len(old), -1, GROUP).mean(axis=2)
    values = np.hstack([old["values"][:, :SINGLES], np.rint(groups)])
    for name, column in {"values": values, "excess": old["excess"], "seen": old["seen"]}.items():
        new[name][:, : column.shape[1]] = column


def _begin_watching(new: Rows, chosen: NDArray[np.bool_], plan: Any) -> None:
    """Move the chosen keys on to watching. Format 2 counted measuring a gap or a profile as learning."""
    known = new["known"]
    known["progress"]["stage"][chosen], known["steering"]["count"][chosen] = WATCHING, 2
    known["deciding"][chosen], known["change"]["sign"][chosen] = 0, 0
    for name in new.keys() & {"levels", "sizes"}:
        new[name][chosen] = 0


def _gather_beside_blocks(new: Rows, chosen: NDArray[np.bool_], plan: Any) -> None:
    """Move an open profile to the table of cycles, and open a block beside it, as today's keys do."""
    known, cycles = new["known"], new["cycles"]
    request = known["request"]
    cycles["request"][chosen], cycles["gathering"][chosen] = request[chosen], True
    request["kind"][chosen], request["size"][chosen] = asked.BLOCK, plan["block_size"]
    request["band"][chosen] *= _BAND_PER_DISTANCE
    known["steering"]["size"][chosen], new["held"]["taken"][chosen] = plan["aimed_size"], 0
    known["progress"]["start"][chosen] = new["timelines"]["count"][chosen]
