"""Reading the options that hold secrets: the one that keys the noise, and the password for Kafka.

Each may be given directly or in a file, so that it need not be written in the config.
"""

import os
from dataclasses import fields
from pathlib import Path

from cpd_flow.config.options import Options
from cpd_flow.kafka.connection import Connection, ConnectionOptions

SHORTEST_SECRET = 16


def read_secret(text: str | None, path: str | None) -> bytes | None:
    """A secret given directly or in a file. A file's final line break is not part of it."""
    if text is not None and path is not None:
        raise ValueError("give a secret or a file that holds it, not both")
    if not path:
        return None if text is None else os.fsencode(text)
    try:
        return Path(path).read_bytes().rstrip(b"\r\n")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def noise_secret(options: Options) -> bytes | None:
    """The secret that keys the noise, or None if none was given. One that is too short is refused."""
    secret = read_secret(options.secret, options.secret_file)
    if secret is not None and len(secret) < SHORTEST_SECRET:
        raise ValueError(f"the secret must be at least {SHORTEST_SECRET} bytes: try `openssl rand -hex 32`")
    return secret


def connection_for(options: Options) -> Connection:
    """The Kafka connection that the options describe, with its password read from a file if need be."""
    shared = {item.name: getattr(options, item.name) for item in fields(ConnectionOptions)}
    password = read_secret(options.sasl_password, options.sasl_password_file)
    shared["sasl_password"] = None if password is None else password.decode(errors="replace")
    shared["outage_timeout"] = min(options.outage_timeout, 1e6)  # the clients need a finite time-out
    return Connection(
        ",".join(options.brokers),
        oauth_extensions=dict(pair.partition("=")[::2] for pair in options.oauth_extension),
        options=options.client_options or {},
        **shared,
    )
