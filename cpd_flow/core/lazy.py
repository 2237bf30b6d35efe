"""Letting a package offer names without importing their modules until they are used."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any


def load_name(package: str, name: str, modules: Mapping[str, str]) -> Any:
    """The body of a package's `__getattr__`. `modules` gives each name's module, below `cpd_flow`."""
    if name not in modules:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return getattr(import_module(f"cpd_flow.{modules[name]}"), name)
