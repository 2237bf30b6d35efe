"""The standing of `adaptive`'s keys. It is given the analysis's tables, and not the secret one."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.keys.table import Table
from cpd_flow.core.settings import Settings
from cpd_flow.core.status.standing import blank_rows
from cpd_flow.core.transforms import step_in_units
from cpd_flow.methods.adaptive.analysis import cycling, hearing
from cpd_flow.methods.adaptive.analysis.history import SCRATCH

_LONGER = 1.5  # a cycle must be this many times the season, or it is only what the profile has left


def standing_of(
    tables: Mapping[str, Table], plans: NDArray[np.void], settings: Settings, in_full: bool
) -> NDArray[np.void]:
    found, plan = blank_rows(len(tables["known"])), plans[0]
    hearing.assess(
        plans, tuple(table.rows for table in tables.values()), np.zeros(1, SCRATCH), found, in_full
    )
    if not in_full:
        return found
    found["period"] = cycling.periods(
        tables["levels"].used, plan["block_size"] * plan["step"], found["interval"]
    )
    if plan["has_season"]:
        cycles = tables["cycles"].used
        is_another = (cycles["unit"] != 0) & (found["period"] > _LONGER * plan["step"] * cycles["period"])
        found["period"][~is_another] = np.nan
    if settings.transform and settings.watch != "trend":
        centres, sign = tables["known"].used["request"]["centre"].tolist(), plan["direction"] or 1
        found["smallest_step"] = [
            step_in_units(centre, sign * step, settings.transform)
            for centre, step in zip(centres, found["smallest_step"].tolist(), strict=True)
        ]
    return found
