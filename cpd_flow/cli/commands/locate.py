"""`cpd-flow locate` estimates where each series in a file changed, given that it changed once.

Unlike `detect`, it looks at a whole series at once, and does not test whether there is a change at all.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpd_flow.cli.common import FILE_HELP, Json, Report, command, print_json, privacy_of, say, settings_but
from cpd_flow.config.options import Options, SecretOptions
from cpd_flow.core.checks import NO_SEASON
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions
from cpd_flow.worker.monitoring.logs import printable

if TYPE_CHECKING:
    from cpd_flow.files.series import Series
    from cpd_flow.report.outline import Outline

_SETTINGS = ("epsilon", "gamma", "method", "direction", "watch", "protect", "transform")
# locate cannot apply these. They change what the series is, so it refuses them rather than ignore them.
_CHANGE_THE_SERIES = ("counter", "every", "season")


@command(
    DetectorOptions, FieldOptions, FileOptions, SecretOptions, without=settings_but(*_SETTINGS, "timezone")
)
def locate(
    options: Options,
    file: Annotated[str, typer.Argument(metavar="FILE", help=FILE_HELP)],
    curve: Annotated[
        bool, typer.Option("--curve", help="Print the curve V(k) instead. NOT PRIVATE.")
    ] = False,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Estimate when a series changed, given that it did."""
    from cpd_flow.alerts.parsing import Received
    from cpd_flow.cli.event_topic import wording_for
    from cpd_flow.cli.inputs import check_report_path, names_of, reading
    from cpd_flow.config import chosen_settings, noise_secret
    from cpd_flow.core.events import ChangePoint
    from cpd_flow.core.times import to_datetime, to_text
    from cpd_flow.files.request import Findings
    from cpd_flow.files.series import gather
    from cpd_flow.methods.window import offline
    from cpd_flow.report.page import Page

    if options.sensors:
        raise ValueError("locate takes one set of settings; remove the [[sensors]] tables")
    for name in _CHANGE_THE_SERIES:
        if getattr(options, name) not in (None, False, NO_SEASON):
            raise ValueError(f"locate cannot apply {name}; remove it, or use detect")
    options = replace(options, epsilon=math.inf) if curve else options
    check_report_path(report, [file])
    chosen: dict[str, Any] = {
        "epsilon": None,
        "gamma": 0.1,
        "method": "tuned",
        "direction": "both",
        "watch": "level",
    }
    chosen |= {name: value for name, value in chosen_settings(options).items() if name in _SETTINGS}
    secret = noise_secret(options)
    taken: list[str] = []
    findings = Findings(announce=taken.append)
    page = Page(names_of([file]), wording_for(options, always_dated=True))
    with reading([file], options, findings) as readings:
        everything = gather(readings)

    short = []
    for key, series in everything.items():
        if report:
            page.charts[key].outline = _outline_of(series)
        try:
            if curve:
                shaping = {name: chosen[name] for name in ("gamma", "watch", "transform") if name in chosen}
                _print_curve(key, *offline.nonprivate_curve(series.values, **shaping), as_json)
                continue
            found = offline.locate(
                series.values, **chosen, secret=secret and _secret_for(secret, key, series)
            )
        except offline.TooShort as error:
            short.append(f"{key!r}: {error}")
            continue
        moment = to_datetime(series.times[found.index])
        time, change = to_text(moment), ChangePoint(
            id="", alarm_id="", key=key, watch=chosen["watch"], direction=found.direction, epsilon=None,
            index=found.index, timestamp=moment, detected_index=found.index, detected_at=moment,
        )  # fmt: skip
        page.add(Received.locally(change))
        if as_json:
            epsilon = None if math.isinf(chosen["epsilon"]) else chosen["epsilon"]
            record = {
                "key": key,
                "watch": chosen["watch"],
                "direction": found.direction,
                "index": found.index,
            }
            print_json(record | {"timestamp": time, "epsilon": epsilon})
        else:
            when = f" ({time})" if time else ""
            print(
                f"{printable(key)}: {chosen['watch']} went {found.direction} at reading {found.index}{when}"
            )
    if len(short) == len(everything):
        raise ValueError(short[0])
    notes = findings.notes + findings.describe_skips() + short
    caveat = "locate assumes a change, and names one even where there is none"
    for line in (
        *taken,
        "V(k) is NOT PRIVATE: treat it as raw data" if curve else f"{privacy_of(options)}; {caveat}",
        *notes,
    ):
        say(line)
    if report:
        page.write(report, [caveat, *notes], chosen)


def _outline_of(series: "Series") -> "Outline":
    from cpd_flow.report.outline import Outline

    outline = Outline()
    for value, time in zip(series.values, series.times, strict=True):
        outline.add(value, time)
    return outline


def _secret_for(secret: bytes, key: str, series: "Series") -> bytes:
    """Derive a secret for one series from its key, source and times, and never from its values.

    Locating the same series again then draws the same noise, and any other series draws its own.
    """
    from hashlib import blake2b

    from cpd_flow.core import identity, noise

    times = blake2b(series.times.tobytes()).hexdigest()
    return noise.seed_for(noise.as_secret(secret), identity.digest(["locate", key, series.source, times]))


def _print_curve(key: str, indices: Any, shares: Any, as_json: bool) -> None:
    if not as_json:
        print(f"# NOT PRIVATE: k and V(k) of {key!r}")
    for index, share in zip(indices.tolist(), shares.tolist(), strict=True):
        if as_json:
            print_json({"key": key, "k": index, "v": share, "private": False})
        else:
            print(index, share)
