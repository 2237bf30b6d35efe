"""Decides which columns of a table, or fields of JSON records, hold the values, the keys and the time.

Columns that the user named are taken as given, and the rest are inferred from the first rows. Keys, times and
labels are published in events, so a column of values must never be chosen as one of them.
"""

from dataclasses import dataclass, replace

from cpd_flow.files.cells import fold, is_name
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.infer.keys import Keys, find_keys, named_keys
from cpd_flow.files.infer.time_columns import find_row_time
from cpd_flow.files.job import Job
from cpd_flow.files.request import Findings, InputError
from cpd_flow.files.row_time import RowTime
from cpd_flow.formats.fields.paths import expand


@dataclass(frozen=True)
class ChosenColumns:
    values: dict[str, int]  # by the name that their series takes
    keys: Keys
    row_time: RowTime | None
    labels: dict[str, int]


def choose_columns(job: Job, sample: FirstRows) -> ChosenColumns:
    """Choose all the columns, and describe the choice in `job.summary`.

    Raises `InputError` if it is unclear.
    """

    def decide() -> tuple[ChosenColumns, Job]:
        draft = replace(job, findings=Findings(), summary=[])
        return _choose(draft, sample), draft

    choice, draft = sample.once(job.request, decide)
    job.summary += draft.summary
    job.findings.notes += [note for note in draft.findings.notes if note not in job.findings.notes]
    job.is_newest_first, job.names_series = draft.is_newest_first, draft.names_series
    job.key_names, job.possible_keys = draft.key_names, draft.possible_keys
    return choice


def _choose(job: Job, sample: FirstRows) -> ChosenColumns:
    for label in job.request.key:
        sample.find(label)
    patterns = [label for label in job.request.value if "*" in label and not sample.named(label)]
    values = {label: sample.find(label) for label in job.request.value if label not in patterns}
    if len(set(values.values())) < len(values):
        raise InputError(
            f"{job.name}: --value names one {sample.noun} twice, which would spend epsilon twice"
        )
    private = set(values.values()) if job.request.value else set(sample.named("value")[:1])
    named = named_keys(job, sample, private)
    labels = {name: sample.find(name) for name in job.request.labels}
    given = {*named, *labels.values()}
    # Keys and times are published, so the only numbers in a file are never guessed to be either.
    if (
        not job.request.value
        and len(only := sample.possible_value_columns(given)) == 1
        and sample.possible_value_columns(only) <= given
    ):
        private |= {column for column in only if fold(sample.header[column]) not in ("timestamp", "time")}
    row_time = find_row_time(job, sample, private | given)
    times = set(row_time.columns if row_time else ())
    if not job.request.value and len(only := sample.possible_value_columns(times | given)) == 1:
        private |= only
    keys = find_keys(job, sample, named, row_time, private | times)

    public = {*times, *keys.columns, *labels.values()}
    for pattern in patterns:
        values |= _matches(sample, pattern, public | set(values.values()), alone=len(job.request.value) == 1)
    values = values or _lone_value(sample, public)
    if public & set(values.values()):
        what = "keys, times and labels" if labels else "keys and times"
        raise InputError(
            f"{job.name}: {what} are published, so a value's {sample.noun} cannot be one of them"
        )
    names = [sample.mention(column) for column in values.values()]
    job.summary.insert(
        0, "value " + ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")
    )
    job.summary += [f"label {sample.mention(column)}" for column in labels.values()]
    job.names_series = bool(keys.columns) or len(values) > 1 or bool(patterns)
    job.key_names = [fold(sample.header[column]) for column in keys.columns]
    return ChosenColumns(values, keys, row_time, labels)


def _matches(sample: FirstRows, pattern: str, taken: set[int], alone: bool) -> dict[str, int]:
    """The columns of readings that fit a pattern such as `temp_*`, by the names that their series take.

    If the pattern is the only --value (`alone`), a series is named by what `*` matched. Otherwise it takes
    its column's whole name.
    """
    readable = sample.numeric | sample.possible_value_columns(taken | sample.numeric)
    found: dict[str, int] = {}
    for column in sorted(readable - taken):
        for name, matched, _ in expand({sample.header[column]: column}, pattern):
            label = ("/".join(matched) if alone else "") or name or str(column + 1)
            found[label if label not in found else f"{label} ({column + 1})"] = column
    if not found:
        raise sample.missing_column_error(pattern)
    return found


def _lone_value(sample: FirstRows, public: set[int]) -> dict[str, int]:
    """The value column when --value is not given: the one called `value`, or else the only one of
    readings.
    """
    if sample.named("value"):
        return {
            "value" if sample.noun == "column" else sample.header[sample.find("value")]: sample.find("value")
        }
    readable = sample.possible_value_columns(public)
    if len(readable) > 1 and any(sample.header) and not sample.header[0]:
        readable -= {0}  # an unnamed first column is a row index
    if len(readable) != 1:
        problem = (
            f"several {sample.noun}s of numbers"
            if readable
            else f"no {sample.noun} of numbers near its start"
        )
        raise InputError(f"{sample.name} has {problem}; name one with --value ({sample.choices()})")
    (column,) = readable
    name = sample.header[column]
    return {name if name and (sample.header_is_certain or is_name(name)) else "value": column}
