"""Libraries that few users need. Each belongs to an extra, and is imported when it is first used."""

from importlib import import_module
from typing import Any


def need(module: str, extra: str, purpose: str) -> Any:
    """The module, or a `ValueError` that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(f"{purpose} needs an extra: pip install 'cpd-flow[{extra}]'") from None
