"""Making the noise of a test the same in every run.

A secret alone does not fix the noise. It also depends on a file's path, inode and times, and on a topic's id,
all of which are new in each run. Within `seeded`, a file is known by its bytes, every topic has the same id,
and a secret that the product would make at random is drawn from the seed. A `Fork` inherits all this.

Tests of those identities themselves are marked `real_identities`, which turns it off.
"""

import hashlib
import random
import stat
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from cpd_flow.formats.message_format import source_of

_chance = None


@contextmanager
def seeded(seed):
    chance = random.Random(seed)
    with (
        patch(f"{__name__}._chance", chance),
        patch("cpd_flow.core.noise.secrets", SimpleNamespace(token_bytes=chance.randbytes)),
        patch("cpd_flow.files.containers.opening.identity_of", _identity_by_content),
        patch("cpd_flow.files.folders.identity_of", _identity_by_content),
        patch("cpd_flow.formats.decoding.source_of", lambda form, field, *_: source_of(form, field)),
    ):
        yield


def seed_for_a_fork():
    """A new seed each time, or None outside `seeded`."""
    return _chance and _chance.getrandbits(64)


def _identity_by_content(path, status):
    if path == "-" or not stat.S_ISREG(status.st_mode):
        return "a pipe"
    with Path(path).open("rb") as file:
        return hashlib.sha256(file.read(1 << 20)).hexdigest()
