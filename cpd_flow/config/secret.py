"""Secrets, which are given directly or in a file."""

import os
from pathlib import Path

from cpd_flow.config.options import Options

SHORTEST_SECRET = 16


def read_secret(text: str | None, path: str | None) -> bytes | None:
    """A secret given directly or in a file. A file's final line break is not part of it."""
    if text is not None and path is not None:
        raise ValueError("give a secret or a file that holds it, not both")
    try:
        return (
            Path(path).read_bytes().rstrip(b"\r\n") if path else None if text is None else os.fsencode(text)
        )
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def noise_secret(options: Options) -> bytes | None:
    secret = read_secret(options.secret, options.secret_file)
    if secret is not None and len(secret) < SHORTEST_SECRET:
        raise ValueError(f"the secret must be at least {SHORTEST_SECRET} bytes: try `openssl rand -hex 32`")
    return secret
