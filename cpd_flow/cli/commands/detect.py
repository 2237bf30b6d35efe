"""`cpd-flow detect` finds changes in files, and prints their events. cli/local_detection.py does the work."""

from typing import Annotated

import typer

from cpd_flow.cli.common import FILE_HELP, Json, Report, command, privacy_of, say
from cpd_flow.config.options import Options, OrderOptions, SecretOptions
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions


@command(DetectorOptions, FieldOptions, FileOptions, OrderOptions, SecretOptions)
def detect(
    options: Options,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=FILE_HELP)],
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Find changes in files, with the same dataflow as the worker."""
    from cpd_flow.cli.inputs import check_report_path, names_of, reading
    from cpd_flow.cli.local_detection import LocalDetection
    from cpd_flow.files.request import Findings

    check_report_path(report, files)
    detection, findings = LocalDetection(options, report, names_of(files)), Findings(announce=say)
    with reading(files, options, findings) as readings:
        detection.run(
            readings,
            lambda event: print(event.to_json() if as_json else detection.in_words(event), flush=True),
        )
    notes = findings.notes + findings.describe_skips() + detection.warnings()
    for line in (f"{detection.totals()}; {privacy_of(options)}", *detection.promise(), *notes):
        say(line)
    detection.write_report(notes)
