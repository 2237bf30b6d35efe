"""Gathering `Options` from flags, the environment and a TOML file, in that order of precedence.

Every value is converted and checked here, wherever it came from, so that an error can say where it was given.
A worker that restarts itself skips all that, and hands its options to the new program.
"""

import logging
import os
import pickle
import sys
from collections.abc import Mapping
from dataclasses import fields
from datetime import timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn, get_args, get_origin

from cpd_flow.config.options import Options
from cpd_flow.core.durations import seconds
from cpd_flow.core.options import Seconds
from cpd_flow.formats.spelling.misspellings import suggestion

log = logging.getLogger("cpd_flow")

_PREFIX = "CPD_FLOW_"
_HANDOVER = "_CPD_FLOW_HANDOVER"  # holds the descriptor of the file that `restart` writes
IS_RESTART = _HANDOVER in os.environ  # whether this program was started by `restart`
TYPES = {item.name: item.type for item in fields(Options)}
CHECKS = {item.name: item.metadata["check"] for item in fields(Options)}
_MAY_HOLD_COMMAS = ("value", "key", "time", "missing")


def load(path: str | None, flags: Mapping[str, Any]) -> Options:
    """Gather the options. A wrong one raises `ValueError`, which names it and where it was given."""
    if (handed_over := _handed_over()) is not None:
        return Options(**handed_over)
    path = path or os.environ.get(_PREFIX + "CONFIG")
    in_file = {name: _Given(value, f"{path}") for name, value in _read(path).items()} if path else {}
    in_flags = {name: _Given(value, "--" + name.replace("_", "-")) for name, value in flags.items()}
    chosen: dict[str, _Given] = {}
    for level in (in_file, _environment(), in_flags):
        for name, given in level.items():
            _drop_rival(name, level, chosen)
            chosen[name] = _Given(convert(name, given.value, given.where), given.where)
    return Options(**{name: given.value for name, given in chosen.items()})


class _Given(NamedTuple):
    value: Any
    where: str


def _environment() -> dict[str, _Given]:
    found = {}
    for variable, text in os.environ.items():
        name = variable.removeprefix(_PREFIX).lower()
        if variable.startswith(_PREFIX) and text and name != "config" and not name.startswith("test_"):
            if name in TYPES:
                found[name] = _Given(text, variable)
            elif hint := suggestion(name, TYPES):  # only a warning: Kubernetes sets such names for services
                log.warning("ignoring %s, which is not an option%s", variable, hint)
    return found


def _drop_rival(name: str, level: dict[str, _Given], chosen: dict[str, _Given]) -> None:
    """Treat a secret and its file, such as `secret` and `secret_file`, as one choice.

    Giving both in one place is an error. Otherwise the one with precedence wins, with a warning.
    """
    rival, where = name.removesuffix("_file") if name.endswith("_file") else name + "_file", level[name].where
    if rival in level and rival in TYPES and name in TYPES:
        sources = " and ".join(dict.fromkeys([where, level[rival].where]))
        raise ValueError(f"{sources}: give {name} or {rival}, not both")
    if rival in chosen:
        log.warning("using %s from %s, and ignoring %s from %s", name, where, rival, chosen.pop(rival).where)


def _read(path: str) -> dict[str, Any]:
    import tomllib  # here, like msgspec below, so that --help does not wait for it

    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))  # Notepad may add a byte-order mark
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path} must be saved as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def convert(name: str, value: Any, where: str | None) -> Any:
    """Turn what was given for an option into the option's type, or raise `ValueError`.

    `where` names the flag, variable or file for the error. No error quotes the value, which may be a secret.
    """
    import msgspec

    if name not in TYPES:
        hint = "; options go at the top of the file, outside any table" if isinstance(value, dict) else ""
        raise ValueError(f"{where}: there is no option {name!r}{hint or suggestion(name, TYPES)}")
    kind = TYPES[name]
    if kind == tuple[str, ...]:
        value = value if isinstance(value, list | tuple) else [value]
        if name == "missing":
            value = [str(code) if type(code) in (int, float) else code for code in value]
        if name not in _MAY_HOLD_COMMAS and all(isinstance(item, str) for item in value):
            value = [part.strip() for item in value for part in item.split(",")]
    try:
        if kind is Seconds:
            return seconds(value)
        if timedelta in get_args(kind):
            return CHECKS[name](value)
        return msgspec.convert(value, kind, strict=False)
    except ValueError as error:
        choices = [c for part in (kind, *get_args(kind)) if get_origin(part) for c in get_args(part)]
        choices = [repr(choice) for choice in choices if isinstance(choice, str) and kind is not Seconds]
        wanted = f"must be one of {', '.join(choices)}" if choices else f"is not valid: {error}"
        raise ValueError(f"{where}: {name} {wanted}") from None


def restart(options: dict[str, Any]) -> NoReturn:
    """Replace this process with a fresh run of the same command, and hand it these options.

    The process id stays the same. The new program must not read the config file again, because the file may
    have been edited since these options were checked.
    """
    file = _nameless_file()
    pickle.dump(options, file)
    file.seek(0)
    os.set_inheritable(file.fileno(), True)
    command = [word for word in sys.orig_argv if word != "--spend-again"]  # it was for one start
    os.execve(sys.executable, command, os.environ | {_HANDOVER: str(file.fileno())})


def _handed_over() -> dict[str, Any] | None:
    """The options that `restart` handed to this program, if any. Only the first call gets them."""
    if _HANDOVER not in os.environ:
        return None
    with open(int(os.environ.pop(_HANDOVER)), "rb") as file:
        return dict(pickle.load(file))


def _nameless_file() -> IO[bytes]:
    """A file with no path. Options hold credentials, so it is in memory where the system allows."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("options"), "w+b")
    import tempfile

    return tempfile.TemporaryFile()
