"""The status of keys under `adaptive`: their stage, and the smallest step that each would catch.

It reads only the analysis's tables, and never the secret one, so it costs no epsilon.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations
from cpd_flow.core.keys.table import Table
from cpd_flow.core.settings import Settings
from cpd_flow.core.status.sentences import length_of
from cpd_flow.core.status.stages import Progress, blank_rows
from cpd_flow.core.transforms import step_in_units
from cpd_flow.methods.adaptive.analysis import cycling
from cpd_flow.methods.adaptive.analysis.history import SCRATCH
from cpd_flow.methods.adaptive.analysis.outbox import OUTBOX
from cpd_flow.methods.adaptive.analysis.progress import assess

_LONGER = 1.5  # a cycle must be this many times the season, or it is only what the profile has left


def progress_of(
    tables: Mapping[str, Table], plans: NDArray[np.void], settings: Settings, in_full: bool
) -> NDArray[np.void]:
    found, plan = blank_rows(len(tables["known"])), plans[0]
    rows = tuple(table.rows for table in tables.values())
    assess(plans, rows, np.zeros(1, SCRATCH), np.zeros(1, OUTBOX), found, in_full)
    if not in_full:
        return found
    found["period"] = cycling.periods(tables["levels"].used, plan["block_size"] * plan["step"])
    if plan["has_season"]:
        cycles = tables["cycles"].used
        is_another = (cycles["unit"] != 0) & (found["period"] > _LONGER * plan["step"] * cycles["period"])
        found["period"][~is_another] = np.nan
    if settings.transform and settings.watch != "trend":
        centres, sign = tables["known"].used["lens"]["centre"].tolist(), plan["direction"] or 1
        found["smallest_step"] = [
            step_in_units(centre, sign * step, settings.transform)
            for centre, step in zip(centres, found["smallest_step"].tolist(), strict=True)
        ]
    return found


def what_it_catches(progress: Progress, settings: Settings) -> str:
    """Say in a sentence what a key that is watching would catch."""
    if settings.watch == "spread":
        return "It is watching the spread of its readings."
    if math.isnan(progress.smallest_step):
        return "It is watching, and is checking what may be a change."
    if progress.is_constant:
        return "It is watching. Most of its readings have one value, and it would catch a lasting move."
    step, within = (
        _step(progress.smallest_step, progress, settings),
        length_of(progress.within, progress.interval, settings),
    )
    return f"It is watching, and would catch a step of {step} nine times in ten, within {within}."


def _step(size: float, progress: Progress, settings: Settings) -> str:
    if settings.watch == "trend" or progress.is_total:
        scale = f" on the {settings.transform} scale" if settings.transform else ""
        return f"{_two_figures(size)} a {'bin' if settings.every else 'reading'} in the slope{scale}"
    if settings.counter and progress.interval > 0:
        seconds, unit = durations.plain_rate(size)
        return f"{_two_figures(size * seconds)} {unit}"
    return _two_figures(size)


def _two_figures(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"
