"""A backtest's results as a table for people, and as records for programs. Counts are averages."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cpd_flow.tuning.backtest.trials import Result
from cpd_flow.tuning.words import columns, duration, figure


def record_of(result: Result) -> dict[str, Any]:
    """`key` is None in a total. `method` and `epsilon` are None where a total's sensors differ in them."""
    score, runs, epsilon = result.score, result.runs, _common(result, "epsilon")
    return {
        "key": result.key,
        "method": _common(result, "method"),
        "epsilon": None if epsilon == math.inf else epsilon,
        "runs": runs,
        "readings": result.readings,
        "incidents": score.incidents // runs,
        "hits": len(score.hits) / runs,
        "misses": score.misses / runs,
        "false_alarms": score.false_alarms / runs,
        "false_alarms_a_day": result.false_alarms_a_day,
        "delay": score.median_delay,
        "delay_seconds": result.median_delay_seconds,
        "private": False,
    }


def table_of(results: Sequence[Result], printable: Callable[[str], str]) -> list[str]:
    """Without timestamps, false alarms are counted against readings. One sensor needs no total."""
    timed = all(result.false_alarms_a_day is not None for result in results)
    if len({result.key for result in results}) == 2:
        results = [result for result in results if result.key is not None]
    of_pools = results[0].settings[0].pool_by is not None
    header = [
        "pool" if of_pools else "sensor",
        "method",
        "epsilon",
        "incidents",
        "hits",
        "misses",
        "false alarms",
    ]
    header += (
        ["false a day", "delay (bins)" if of_pools else "delay (readings)", "delay (time)"]
        if timed
        else ["false in 10,000", "delay (readings)"]
    )
    rows = [["in all" if r.key is None else printable(r.key), *_cells(r, timed)] for r in results]
    lines = columns([header, *rows], left=2)
    if totals := sum(result.key is None for result in results):
        lines.insert(len(lines) - totals, "")
    return lines


def _cells(result: Result, timed: bool) -> list[str]:
    record, epsilon = record_of(result), _common(result, "epsilon")
    cells = [record["method"] or "mixed", "mixed" if epsilon is None else f"{epsilon:g}"]
    cells += [figure(round(record[name], 2)) for name in ("incidents", "hits", "misses", "false_alarms")]
    rate = record["false_alarms_a_day"] if timed else 10_000 * record["false_alarms"] / result.readings
    cells += [figure(rate, 2), "-" if record["delay"] is None else f"{record['delay']:,.0f}"]
    if timed:
        cells.append("-" if record["delay_seconds"] is None else duration(record["delay_seconds"]))
    return cells


def _common(result: Result, name: str) -> Any:
    values = {getattr(settings, name) for settings in result.settings}
    return values.pop() if len(values) == 1 else None
