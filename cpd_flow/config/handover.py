"""Starting afresh under the same process id, with options that have already been checked.

The new program must not read the config file again, which may have been edited or refused since.
"""

import os
import pickle
import sys
from typing import IO, Any, NoReturn

_VARIABLE = "_CPD_FLOW_HANDOVER"
IS_RESTART = _VARIABLE in os.environ  # whether this program was started by `restart`


def restart(options: dict[str, Any]) -> NoReturn:
    file = _nameless_file()
    pickle.dump(options, file)
    file.seek(0)
    os.set_inheritable(file.fileno(), True)
    command = [word for word in sys.orig_argv if word != "--spend-again"]  # it was for one start
    os.execve(sys.executable, command, os.environ | {_VARIABLE: str(file.fileno())})


def receive() -> dict[str, Any] | None:
    """What `restart` was given, to the first call in the program that it started."""
    if _VARIABLE not in os.environ:
        return None
    with open(int(os.environ.pop(_VARIABLE)), "rb") as file:
        return dict(pickle.load(file))


def _nameless_file() -> IO[bytes]:
    """Options hold credentials, so they stay in memory where the system allows."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("options"), "w+b")
    import tempfile

    return tempfile.TemporaryFile()
