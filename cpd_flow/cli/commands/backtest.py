"""`cpd-flow backtest`: reads the history and the incidents, and has `tuning/backtest/` score settings on
them.
"""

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
from cpd_flow.tuning.words import hertz_of
from cpd_flow.worker.monitoring.logs import printable

if TYPE_CHECKING:
    from cpd_flow.tuning.backtest.runs import Choice, Tolerance

_MAX_NOTES = 12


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
    from cpd_flow.tuning.backtest.labels import place_labels, read_labels
    from cpd_flow.tuning.backtest.pools import PoolBacktest, Pools
    from cpd_flow.tuning.backtest.runs import Backtest, Incidents, Screened, Size
    from cpd_flow.tuning.backtest.scoreboard import legend_of, record_of, table_of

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
    truth: Size | Incidents
    if options.pool_by:
        labeller = Labeller(Sensors(variants[-1]).labels_of)
        labels_by_key = {key: labeller.with_own(key, series.labels) for key, series in found.items()}
        members = {key: one for key, one in screened.histories.items() if choices[0](key).pool_by}
        if outside := len(screened.histories) - len(members):
            findings.notes.append(
                f"left out {outside:,} series that [[sensors]] tables take out of the pools"
            )
        pools = Pools(choices[0](next(iter(members), "")), members, labels_by_key, findings.notes)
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
    for line in legend_of(test, results):
        (say if as_json else print)(line)
    notes = test.notes[:_MAX_NOTES]
    if len(test.notes) > _MAX_NOTES:
        notes.append(f"and {plural(len(test.notes) - _MAX_NOTES, 'more such note')}")
    for line in findings.notes + findings.describe_skips() + notes + in_notes(test.blind):
        say(line)


def _choices(variants: list[Options], notes: list[str]) -> "list[Choice]":
    """Check each pairing of method and epsilon. One that cannot work is left out, unless none can."""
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
