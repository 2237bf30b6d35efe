"""`adaptive` publishes levels and `tuned` does not, so no key goes from one to the other unless asked to."""

import json
from collections.abc import Callable, Iterable

from cpd_flow.core.defaults import is_default
from cpd_flow.core.settings import Settings


class MethodNotNamed(ValueError):
    pass


def refuse_a_switch_by_default(
    fingerprint: str, keys: Iterable[str], settings_for: Callable[[str], Settings]
) -> None:
    """`fingerprint` is what the keys have been watched under, and `settings_for` what they would now get."""
    if json.loads(fingerprint)["method"] != "tuned":
        return
    for key in keys:
        if is_default(settings_for(key).method):
            raise MethodNotNamed(
                f"key {key!r} has been watched by the method tuned, and its settings name no method, so it "
                f'would become adaptive, which publishes levels. Set method = "tuned" to carry on as before, '
                f'or method = "adaptive" to start such keys afresh'
            )
