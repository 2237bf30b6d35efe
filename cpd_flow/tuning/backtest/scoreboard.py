"""What `backtest` prints: a table with a legend, or records for `--json`. Counts are averages of runs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cpd_flow.core.plurals import plural
from cpd_flow.tuning.backtest.runs import USUAL_TOLERANCE, Backtest, Result, Size
from cpd_flow.tuning.words import columns, duration, figure


def record_of(result: Result) -> dict[str, Any]:
    """In a total, `key` is None, and so is `method` or `epsilon` if the sensors differ in it."""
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
    """False alarms are per day if times are known, or else per 10,000 readings. One sensor has no total."""
    timed = all(result.false_alarms_a_day is not None for result in results)
    if len({result.key for result in results}) == 2:
        results = [result for result in results if result.key is not None]
    of_pools = results[0].settings[0].pool_by is not None
    header = ["pool" if of_pools else "sensor", "method", "epsilon", "incidents", "hits", "misses"]
    header += ["false alarms", "false a day" if timed else "false in 10,000"]
    header += ["delay (bins)" if timed and of_pools else "delay (readings)"] + (
        ["delay (time)"] if timed else []
    )
    rows = [["in all" if r.key is None else printable(r.key), *_cells(r, timed)] for r in results]
    lines = columns([header, *rows], left=2)
    if totals := sum(result.key is None for result in results):
        lines.insert(len(lines) - totals, "")
    return lines


def legend_of(test: Backtest, results: Sequence[Result]) -> list[str]:
    """Explain, under the table, what counted as a hit."""
    binned = any(settings.every for settings in results[-1].settings)
    within = test.tolerance if test.tolerance is not None else USUAL_TOLERANCE
    unit = "bin" if results[-1].settings[0].pool_by or (binned and test.tolerance is None) else "reading"
    within = plural(within, unit) if isinstance(within, int) else within
    lines = [f"Counts are averages over {plural(test.runs, 'run')}, and the delay is the median of the hits."]
    if isinstance(test.truth, Size):
        lines.append(f"Each run adds one step of {test.truth}. Its first alarm within {within} is a hit.")
    else:
        lines.append(f"The first alarm from an incident's start to {within} after its end is a hit.")
    if repeats := max(result.score.repeats for result in results):
        limit = figure(repeats / test.runs, 2)
        lines.append(
            f"Further alarms in that time count as false. They add at most {limit} to a count above."
        )
    return [
        *lines,
        "This output is NOT PRIVATE: it comes from many passes over the readings, with known noise.",
    ]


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
    """Return the value of a setting if all the result's sensors share it, and otherwise None."""
    values = {getattr(settings, name) for settings in result.settings}
    return values.pop() if len(values) == 1 else None
