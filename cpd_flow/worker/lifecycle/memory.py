"""Tuning Python's garbage collector and glibc's allocator, so that batches and snapshots are quicker."""

import ctypes
import gc
import os

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_NEVER, _LARGEST_ALLOWED = -1, 32 << 20


def tune() -> None:
    """Call before opening the state. It affects the whole process, so `detect` itself never calls it."""
    # Batches make many short-lived tuples and no cycles, so the collector's usual pace is wasted work.
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)
    # Each snapshot needs a copy of all the state. Handing that memory back to the system, only to fault it
    # in again, would double a large fleet's pause and leave its peak as it is.
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None and "MALLOC_TRIM_THRESHOLD_" not in os.environ:
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_ALLOWED)
        mallopt(_M_TRIM_THRESHOLD, _NEVER)
