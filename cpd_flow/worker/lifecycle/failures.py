"""Ending the worker when it cannot go on, with the cause as its last line."""

import errno
import os
import resource
import shutil
import tempfile
from pathlib import Path
from typing import NoReturn

from cpd_flow.kafka import KafkaError
from cpd_flow.worker.monitoring.logs import describe_bug, die
from cpd_flow.worker.state.access import StateError

_LOG_BYTES = 17 << 20  # how far SQLite lets its write-ahead log grow, beside the snapshot being written


def exit_for(error: Exception) -> NoReturn:
    """Log an error and exit.

    Raised into Bytewax, it would be a panic that hides it and can hang a cluster.
    """
    die(str(error) if isinstance(error, KafkaError | StateError) else describe_bug(error))


def explain_failed_dataflow(error: BaseException, snapshots: Path | None, clustered: bool, panic: str) -> str:
    """Return the line to log for a dataflow that failed.

    With several workers, Bytewax does not pass on the cause of a panic, so the disk is checked for one.
    """
    cause = error
    while cause.__cause__ is not None:
        cause = cause.__cause__
    if cause is not error and cause.__traceback__ is not None:  # raised by a step, in Python
        return f"the dataflow failed: {describe_bug(error)}"
    if snapshots is not None and (trouble := _disk_trouble(snapshots)):
        return f"cannot write a snapshot to {snapshots}: {trouble}. Mend that and restart; nothing is lost"
    if clustered:
        return "the dataflow failed, most likely because another process exited; see its log, and restart all"
    return f"the dataflow failed; check the disk: {panic or describe_bug(error)}"


def _disk_trouble(directory: Path) -> str | None:
    """The failed write has been undone by now, so a disk that was full may have a little room again."""
    try:
        needed = _LOG_BYTES + sum(file.stat().st_size for file in directory.iterdir())
        free, (limit, _) = shutil.disk_usage(directory).free, resource.getrlimit(resource.RLIMIT_FSIZE)
        if free < needed:
            return (
                f"the disk is full, with {free / 1e6:.1f} MB free where {needed / 1e6:.0f} MB may be needed"
            )
        if limit != resource.RLIM_INFINITY and limit < needed:
            return f"the disk is full for this process, whose files are limited to {limit} bytes (ulimit -f)"
        with tempfile.TemporaryFile(dir=directory, buffering=0) as probe:
            probe.write(bytes(1 << 20))
            os.fsync(probe.fileno())
    except OSError as error:
        return "the disk is full, or over its quota" if error.errno == errno.EDQUOT else error.strerror
    return None
