"""Upgrading the tables of `adaptive` from formats 2 and 3.

Their analysis had no lens, and measured a change with medians. A key carries on with its centre, its band,
its history and any pending alarm. The points of an open median are dropped, and are never released.

Format 2 kept the analysis in one flat record, and every block of the history singly. Format 3 had the same
fields in nested records, such as `change.sign`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.settings import Settings
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis.history import GROUP, SINGLES
from cpd_flow.methods.adaptive.analysis.sensor import LEVEL, LONG_AGO
from cpd_flow.methods.adaptive.parameters import plan_for
from cpd_flow.methods.adaptive.stream import TABLES

Rows = dict[str, NDArray[np.void]]
Fields = dict[str, Any]

_LEARNING, _WATCHING, _MEASURING = range(3)  # the old stages
_BLOCK, _CENTRE, _FINE, _NEAR, _SPREAD, _GAP, _PROFILE = range(7)  # the old kinds of release
_UNIT = 1 / 512  # of a history's values, in bands
_WIDE = 32.0  # the band of a block that was part of learning, in ordinary ones
_BAND_PER_DISTANCE = 1.85  # format 2 gathered a profile with the median distance from the centre for its band
_FORMAT_2_LONG_AGO = 255


def upgraded(method: dict[str, Any], tables: dict[str, StoredTable], settings: Settings) -> dict[str, Any]:
    """A method's stored keys, in today's shapes. `tables` are its tables, with today's names for fields."""
    today, old = (
        {name: Table(TABLES[name]) for name in tables},
        {name: tables[name].array() for name in tables},
    )
    everyone, plan = np.arange(len(old["known"])), plan_for(settings)[0]
    new = {name: today[name].adopt(table, everyone) for name, table in tables.items()}  # fields that stayed
    if plan["has_calendar"]:
        today["calendars"] = Table(TABLES["calendars"])
        today["calendars"].grow(len(everyone))
    was = _fields_of(old, new, plan)
    for name in new.keys() & {"levels", "sizes"}:
        _copy_history(old[name], new[name])
    _fill_in(was, new, plan)
    _request_anew(was, new, plan)
    return method | {"tables": {name: table.dump() for name, table in today.items()}, "cells": b""}


def _fields_of(old: Rows, new: Rows, plan: Any) -> Fields:
    """The old analysis's fields, by the last part of format 3's names. `size` is that of the steering."""
    known, count = old["known"], new["timelines"]["count"]
    was = {name.rpartition(".")[2]: known[name].copy() for name in known.dtype.names or ()}
    if "usual_size" in was:  # format 2
        is_recent = (was["sign"] != 0) & (was["since"] < _FORMAT_2_LONG_AGO)
        was |= {"size": was["usual_size"], "count": was["usual_count"], "jump": was["jump"] * was["band"] / 2}
        was |= {
            "since": np.where(is_recent, was["since"], LONG_AGO),
            "tied": was["tied"] & (was["steps"] == 0),
        }
        was |= {"start": count - new["held"]["taken"] * plan["step"], "watched_to": count}
        was["band"] *= np.where(was["kind"] == _PROFILE, _BAND_PER_DISTANCE, 1)
    elif "cycles" in old:  # a look for a frozen sensor had put the centre and the band aside
        cycles = old["cycles"]
        for name in ("centre", "band"):
            was[name] = np.where(cycles["looking"], cycles[f"request.{name}"], was[name])
    return was


def _copy_history(old: NDArray[np.void], new: NDArray[np.void]) -> None:
    if "kept" in (old.dtype.names or ()):  # format 2
        new["singles"] = np.minimum(old["kept"], SINGLES)
        new["groups"] = (old["kept"] - new["singles"]) // GROUP
        groups = old["values"][:, SINGLES:].reshape(len(old), -1, GROUP).mean(axis=2)
        values = np.hstack([old["values"][:, :SINGLES], np.rint(groups)])
        new["values"][:, : values.shape[1]] = values
    for name, column in {"usual": old["excess"], "lately": old["excess"], "seen": old["seen"]}.items():
        new[name][:, : column.shape[1]] = column
    new["unit"], new["since"] = _UNIT, new["singles"] + GROUP * new["groups"]


def _fill_in(was: Fields, new: Rows, plan: Any) -> None:
    known = new["known"]
    for record in ("progress", "lens", "change"):
        for name in was.keys() & set(known[record].dtype.names or ()):
            known[record][name] = np.minimum(was[name], LONG_AGO) if name == "age" else was[name]
    lens, change, known["progress"]["step"] = known["lens"], known["change"], plan["step"]
    is_wide = (was["stage"] == _LEARNING) & (was["kind"] == _BLOCK)
    lens["rest"] = was["band"] / np.where(is_wide, _WIDE, 1)
    lens["zoom"], lens["strain"], lens["grain"] = 1, 1, np.abs(was["centre"]) * asked.CENTRE_STEP
    lens["grain"][was["stage"] != _LEARNING] = 0
    lens["by_signs"], lens["gap"] = was["flat"], lens["rest"] * was["tied"]
    if "doubt" in was:
        known["errors"]["slip"], known["errors"]["slip_age"] = was["doubt"], was["doubt_age"]
    if "cycles" in new:
        new["cycles"]["gathering"] = new["cycles"]["counts"] = 0

    # A shift that was only suspected has raised no alarm, and the judge will find it if it is real.
    is_pending = (was["alarmed"] != 0) | (was.get("held", 0) != 0)
    change["is_open"] = is_pending | ((was["stage"] == _MEASURING) & (was.get("suspected", 0) == 0))
    is_open = change["is_open"] != 0
    change["age"] = change["quiet"] = np.where(is_open, 0, was["since"])
    change["quiet"][was["sign"] == 0] = LONG_AGO
    change["chasing"] = is_open & (was["watch"] == LEVEL)
    new["levels"]["since"][is_open] = 0


def _request_anew(was: Fields, new: Rows, plan: Any) -> None:
    """Keep an open block of the watch. Any other open release is dropped, and today's is asked for."""
    known, held, kind = new["known"], new["held"], was["kind"]
    request, progress, change = known["request"], known["progress"], known["change"]
    is_learning = (was["stage"] == _LEARNING) | ((change["is_open"] != 0) & (change["watch"] != LEVEL))
    is_learning |= (kind == _CENTRE) & (change["is_open"] != 0)
    has_centre = is_learning & (was["stage"] == _LEARNING) & (kind != _CENTRE)
    needs_centre = is_learning & ~has_centre
    is_kept = (kind == _BLOCK) & ~is_learning

    progress["is_learning"] = is_learning
    request["kind"] = np.select([needs_centre, has_centre], [asked.CENTRE, asked.SPREAD], asked.BLOCK)
    sizes = [plan["centre_size"], plan["spread_size"]]
    request["size"] = np.select([needs_centre, has_centre], sizes, plan["block_size"])
    request["centre"], request["band"] = np.where(needs_centre, 0, was["centre"]), known["lens"]["rest"]
    held["buffer"] = held["filled"] = 0
    for name in ("total", "size_total", "taken"):
        held[name][~is_kept] = 0
    progress["start"][~is_kept] = new["timelines"]["count"][~is_kept]
