"""The secret that a state directory was made with."""

import logging
from pathlib import Path

from cpd_flow.config import SHORTEST_SECRET
from cpd_flow.core.noise import fingerprint
from cpd_flow.worker.state.access import StateError, read_meta

log = logging.getLogger("cpd_flow")


def checked_secret(root: Path, given: bytes | None) -> bytes:
    """Return the given secret, or else the stored one. Raise unless the directory was made with it."""
    meta = read_meta(root)
    secret, file = given or stored_secret(root), root / "secret"
    if fingerprint(secret) != meta.get("secret_fingerprint"):
        raise wrong_secret(root)
    if given and file.exists() and stored_secret(root) != given:
        log.warning("ignoring %s, because another secret was given", file)
    if not given and len(secret) < SHORTEST_SECRET:  # an earlier release accepted it
        log.warning(
            "%s is under %d bytes, so the noise can be guessed and events are NOT PRIVATE. "
            "Use a new --state-dir with --start latest",
            file, SHORTEST_SECRET,
        )  # fmt: skip
    return secret


def stored_secret(root: Path) -> bytes:
    try:
        return (root / "secret").read_bytes().rstrip(b"\r\n")
    except FileNotFoundError:
        raise StateError(f"{root} holds no secret; give it with --secret-file or CPD_FLOW_SECRET") from None


def wrong_secret(root: Path) -> StateError:
    return StateError(
        f"the secret is not the one that {root} was made with, and a replay under it would "
        f"spend epsilon again. Give the original secret, or use a new --state-dir with --start latest"
    )
