from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from cpd_flow.cli.common import FILE_HELP, Json, command, print_json, say
from cpd_flow.cli.variants import Epsilons, Methods, each_epsilon, each_method
from cpd_flow.config import Sensors
from cpd_flow.config.options import Options, OrderOptions
from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions
from cpd_flow.tuning.options import RateOptions
from cpd_flow.tuning.words import figure, hertz_of
from cpd_flow.worker.monitoring.logs import printable

if TYPE_CHECKING:
    from cpd_flow.tuning.backtest.trials import Backtest, Choice, Result, Tolerance

_MOST_NOTES = 12


@command(DetectorOptions, FieldOptions, FileOptions, OrderOptions, RateOptions, without=("epsilon", "method"))
def backtest(
    options: Options,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=FILE_HELP)],
    labels: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table of incidents: sensor, start and end, as times or rows."),
    ] = None,
    inject: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Add a step instead: 2.5 in the sensor's units, -2.5, or 3sigma."),
    ] = None,
    epsilon: Epsilons = None,
    method: Methods = None,
    tolerance: Annotated[
        str | None,
        typer.Option(
            metavar="N|TIME",
            help="How long after an incident an alarm is a hit (default 500 readings; pools, 48 bins).",
        ),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="Runs to average over, each with other noise.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the noise, and the places of the steps.")] = 0,
    as_json: Json = False,
) -> None:
    """Score settings on your own history. NOT PRIVATE.

    Would they have caught your incidents, and how often would they have paged you?
    """
    from cpd_flow.cli.inputs import reading
    from cpd_flow.cli.progress import progress
    from cpd_flow.core.prepare.chain import Dropping
    from cpd_flow.core.status.blindness import in_notes
    from cpd_flow.files.request import Findings
    from cpd_flow.files.series import gather
    from cpd_flow.operators.labels import Labeller
    from cpd_flow.tuning.backtest.injection import Size
    from cpd_flow.tuning.backtest.labels import place_labels, read_labels
    from cpd_flow.tuning.backtest.pools import PoolBacktest, Pools
    from cpd_flow.tuning.backtest.scoreboard import record_of, table_of
    from cpd_flow.tuning.backtest.screening import Screened
    from cpd_flow.tuning.backtest.trials import Backtest

    if (labels is None) == (inject is None):
        raise ValueError(
            "give either --labels, a table of your incidents, or --inject, the size of a step to add"
        )
    findings = Findings(announce=say)
    variants = [one for some in each_method(options, method) for one in each_epsilon(some, epsilon)]
    choices = _choices(variants, findings.notes)
    allowed, hertz = _tolerance(tolerance), hertz_of(options.rate)
    size = None if inject is None else Size.parse(inject)
    table = [] if labels is None else read_labels(labels, options.date_order, options.timezone)

    with reading(files, options, findings) as readings:
        found = gather(readings)
    screened = Screened(found, Dropping.of(options.late, options.duplicates))
    findings.notes += screened.notes()
    if findings.skipped and any(label.start.row is not None for label in table):
        findings.notes.append(
            "rows count a sensor's usable readings, so they fall behind the file's after a skip"
        )
    truth: Size | Mapping[str, list[tuple[int, int]]]
    if options.pool_by:
        labeller = Labeller(Sensors(variants[-1]).labels_of)
        own = {key: labeller.with_own(key, series.labels) for key, series in found.items()}
        pools = Pools(choices[0](""), screened.histories, own, findings.notes)
        truth = size or place_labels(table, pools.timelines, findings.notes)
        test = Backtest(choices, truth, allowed, runs, seed, hertz)
        with progress("backtesting", runs) as advance:
            results = PoolBacktest(test, pools).run(lambda: advance(1))
    else:
        truth = size or screened.incidents(place_labels(table, screened.whole, findings.notes))
        test = Backtest(choices, truth, allowed, runs, seed, hertz)
        with progress("backtesting", len(found) * runs) as advance:
            results = test.run(screened.histories, lambda: advance(1))

    if as_json:
        for result in results:
            print_json(record_of(result))
    else:
        print(*table_of(results, printable), "", sep="\n")
    for line in _legend(test, results):
        (say if as_json else print)(line)
    more = [f"and {plural(len(test.notes) - _MOST_NOTES, 'more such note')}"] * (
        len(test.notes) > _MOST_NOTES
    )
    for line in (
        findings.notes + findings.describe_skips() + test.notes[:_MOST_NOTES] + more + in_notes(test.blind)
    ):
        say(line)


def _choices(variants: list[Options], notes: list[str]) -> "list[Choice]":
    """In a comparison, a method may be unable to work at some epsilon. The others are still tried."""
    choices: list[Choice] = []
    errors = []
    for variant in variants:
        try:
            choices.append(Sensors(variant).settings_of)
        except ValueError as error:
            errors.append(error)
            notes.append(
                f"left out {variant.method or 'the default'} at epsilon {variant.epsilon or 0:g}: {error}"
            )
    if not choices:
        raise errors[0]
    return choices


def _tolerance(text: str | None) -> "Tolerance":
    if text is None or text.strip().isdecimal():
        return None if text is None else min(int(text), 10**15)
    if text.strip()[-1:].isalpha():
        with suppress(ValueError, OverflowError):
            return durations.as_text(text)
    raise ValueError("--tolerance takes a count of readings, or a duration such as 30m")


def _legend(test: "Backtest", results: "list[Result]") -> list[str]:
    from cpd_flow.tuning.backtest.injection import Size
    from cpd_flow.tuning.backtest.trials import USUAL_TOLERANCE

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
        most = figure(repeats / test.runs, 2)
        lines.append(f"Further alarms in that time count as false. They add at most {most} to a count above.")
    return [
        *lines,
        "This output is NOT PRIVATE: it comes from many passes over the readings, with known noise.",
    ]
