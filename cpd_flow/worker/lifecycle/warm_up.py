"""Compiling the detectors before the worker reads, by running them on made-up readings.

numba compiles a kernel at its first use, which can take tens of seconds when its cache is empty. In a
running dataflow that would hold up snapshots, and look like a stall.

A *cohort* is a group of keys with the same settings.
"""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource, run_main

import cpd_flow.operators as cpd
from cpd_flow.core import durations
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.prepare import notices, spent
from cpd_flow.core.readings import Reading
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled import release
from cpd_flow.methods.window.offline import locate
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context
from cpd_flow.operators.silence.timers import Timers

log = logging.getLogger("cpd_flow")

_READINGS = 2000  # with a step in the middle, which reaches the code for an alarm and its change-point
_WORTH_TELLING = 5.0


def compile_everything() -> None:
    """Compile the kernels of every method into numba's cache, for `cpd-flow compile`."""
    plain = Settings(epsilon=4.0, window=200)
    span = Settings(epsilon=20.0, method="adaptive", counter=True, every="1s", protect="1s")
    compile_detectors(
        [plain, replace(plain, method="paper"), replace(plain, watch="trend", transform="log"), span],
        duplicates="drop",
    )
    compile_detectors([replace(span, method="pooled", pool_by="pool")])
    spent.inherit(np.zeros(1, spent.ROW), np.zeros(1, spent.ROW), 0)
    Timers().wait({}, 0.0, all_read=True)
    locate(np.arange(100.0), epsilon=1.0)


def compile_detectors(all_settings: Iterable[Settings], late: str = "keep", duplicates: str = "auto") -> None:
    """Compile what these settings need, in a throwaway dataflow with a random secret of its own."""
    began = time.monotonic()
    by_key = {str(number): settings for number, settings in enumerate(dict.fromkeys(all_settings))}
    rehearsed = {_kind(settings): key for key, settings in by_key.items()}.values()
    readings = [
        (key, reading)
        for key, settings in by_key.items()
        for reading in _made_up(settings, _READINGS if key in rehearsed else 1)
    ]
    flow = Dataflow("warm_up")
    source = op.input("made_up", flow, TestingSource(readings, batch_size=_READINGS))
    cohorts: list[Cohort] = []
    pools = next((settings for settings in by_key.values() if settings.pool_by), None)
    context = Context(
        by_key.__getitem__, pools=pools, late=late, duplicates=duplicates,
        labels={name: "a" for name in (pools.pool_by, pools.member_by) if name} if pools else None,
        finite=True, see_cohort=cohorts.append,
    )  # fmt: skip
    op.output("discard", cpd.detect_with("detect", source, Batcher(None), context).events, TestingSink([]))
    with notices.muted():
        run_main(flow)
    if pools:
        release.add_noise(np.zeros((2, 1), np.int64), bytes(32))
    for cohort in cohorts:
        cohort.method.progress(in_full=False)
    if (seconds := time.monotonic() - began) > _WORTH_TELLING:
        log.info(
            "compiling the detectors took %.0f s; `cpd-flow compile` does that ahead of a start", seconds
        )


def _kind(settings: Settings) -> tuple[object, ...]:
    """Return what decides which code the settings run. Only one `Settings` of each kind needs a full run."""
    choices = settings.every is None, settings.transform is None, type(settings.cycle)
    return settings.method, settings.watch, settings.counter, *choices


def _made_up(settings: Settings, count: int) -> list[Reading]:
    indices = np.arange(count)
    values = np.random.default_rng(0).uniform(1, 2, count) * np.where(indices < count / 2, 1, 10)
    gap = 1.0 if settings.every is None else durations.seconds(settings.every)
    totals = values.cumsum() if settings.counter else values
    return list(map(Reading, totals.tolist(), (indices * gap).tolist()))
