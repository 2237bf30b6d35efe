"""Deriving seeds from the secret, and drawing exponential or Laplace noise from a seed.

Noise is a keyed cryptographic function of public facts. A replay therefore repeats its answers and spends no
more epsilon, and no two runs share noise:

    seed  = BLAKE2b(key = secret, the run's public identity)
    words = SHAKE128(seed, purpose, block number)

Values, wall time, batch boundaries and the number of workers never enter. Compiled code draws its own bits
from these seeds: see `methods/window/alarm.py` and `core/coins.py`.
"""

import hashlib
import secrets
import warnings

import numpy as np
from numpy.typing import NDArray

# Purposes. Each has its own stream of draws.
THRESHOLD, QUERY, LOCATOR = b"T", b"Q", b"L"

SHORTEST_SECRET = 16
_WORDS_PER_BLOCK = 256


def as_secret(secret: bytes | str | None) -> bytes:
    """A 32-byte key from the user's secret, or from the operating system if there is none."""
    if secret is None:
        return secrets.token_bytes(32)
    if not isinstance(secret, bytes | str) or not secret:
        raise ValueError("secret must be bytes or text, and not empty; make one with secrets.token_bytes(32)")
    raw = secret.encode() if isinstance(secret, str) else secret
    if len(raw) < SHORTEST_SECRET:
        _warn_of_a_short_secret()
    return hashlib.blake2b(raw, digest_size=32, person=b"cpd-flow secret").digest()


def _warn_of_a_short_secret() -> None:
    warnings.warn(
        f"a secret under {SHORTEST_SECRET} bytes can be guessed, and whoever guesses it can take the noise "
        "away; make one with secrets.token_bytes(32)",
        stacklevel=4,
    )


def fingerprint(secret: bytes) -> str:
    """Hash a secret, so that stored state can notice a different secret without holding the secret itself."""
    return hashlib.blake2b(secret, digest_size=16, person=b"cpd-flow check").hexdigest()


def seed_for(secret: bytes, identity: bytes) -> bytes:
    return hashlib.blake2b(identity, key=secret, digest_size=32, person=b"cpd-flow run").digest()


def draw(
    seed: bytes, purpose: bytes, first: int, count: int, scale: float, one_sided: bool
) -> NDArray[np.float64]:
    """Return `count` draws, from number `first` on: exponential if `one_sided`, and otherwise Laplace."""
    if scale == 0:
        return np.zeros(count)
    words = _words(seed + purpose, first, count)
    # The top 53 bits make a uniform number in (0, 1], and the lowest makes the sign.
    noise: NDArray[np.float64] = ((words >> np.uint64(11)).view(np.int64) + 1) * np.float64(2.0**-53)
    np.log(noise, out=noise)
    noise *= -scale
    if not one_sided:
        bits = noise.view(np.uint64)
        bits ^= words << np.uint64(63)
    return noise


def _words(prefix: bytes, first: int, count: int) -> NDArray[np.uint64]:
    block, skip = divmod(first, _WORDS_PER_BLOCK)
    whole, rest = divmod(skip + count, _WORDS_PER_BLOCK)
    sizes = [_WORDS_PER_BLOCK] * whole + [rest]
    stream = b"".join(
        [
            hashlib.shake_128(prefix + number.to_bytes(8, "little")).digest(8 * size)
            for number, size in enumerate(sizes, block)
        ]
    )
    return np.frombuffer(stream, "<u8", count, 8 * skip)
