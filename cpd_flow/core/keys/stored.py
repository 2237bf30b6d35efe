"""Inspecting and editing a cohort in a snapshot, as when showing keys' status or forgetting some of them.

This needs no secret and no configuration, because the cohort's fingerprint holds its settings.

A *cohort* is a group of keys with the same settings.
"""

import json
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import compress

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import StoredCohort
from cpd_flow.core.options import is_default
from cpd_flow.core.prepare.stalls import Stalls
from cpd_flow.core.settings import Settings, stored_settings
from cpd_flow.core.status.survey import Survey
from cpd_flow.methods.interface import Method, method_for


@lru_cache(maxsize=1024)
def settings_in(fingerprint: str) -> Settings:
    return stored_settings(json.loads(fingerprint))


def idle_method(settings: Settings) -> Method:
    """Build a method only to read stored state. It gets no readings, so it needs no secret."""
    return method_for(settings, Scope(b""), summaries=False)


def survey_of(stored: StoredCohort) -> Survey:
    settings, stalls = settings_in(stored.fingerprint), stored.preparation.get(Stalls.name)
    progress = idle_method(settings).progress_of_stored(stored.method, stored.keys)
    return Survey.of(settings, stored.keys, progress, stored.ledger.array(), stalls and stalls.array())


def only(stored: StoredCohort, kept: NDArray[np.bool_]) -> StoredCohort:
    method = idle_method(settings_in(stored.fingerprint)).filter_stored(stored.method, kept)
    return StoredCohort(
        stored.fingerprint,
        list(compress(stored.keys, kept)),
        stored.ledger.only(kept),
        msgspec.Raw(msgspec.msgpack.encode(method)),
        {name: table.only(kept) for name, table in stored.preparation.items()},
    )


class MethodNotNamed(ValueError):
    pass


def refuse_a_switch_by_default(
    fingerprint: str, keys: Iterable[str], settings_for: Callable[[str], Settings]
) -> None:
    """Raise `MethodNotNamed` if keys stored under `tuned` would become `adaptive` only by default.

    `adaptive` publishes levels and `tuned` does not, so the user must ask for that switch. `fingerprint`
    names the keys' stored settings, and `settings_for` gives their new ones.
    """
    if json.loads(fingerprint)["method"] != "tuned":
        return
    for key in keys:
        if is_default(settings_for(key).method):
            raise MethodNotNamed(
                f"key {key!r} has been watched by the method tuned, and its settings name no method, so it "
                f'would become adaptive, which publishes levels. Set method = "tuned" to carry on as before, '
                f'or method = "adaptive" to start such keys afresh'
            )
