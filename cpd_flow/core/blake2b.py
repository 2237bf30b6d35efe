"""The hash BLAKE2b-512 (RFC 7693), for an input of exactly one 128-byte block.

Kernels use it to derive noise. It is written out here because compiled code cannot call `hashlib`.
"""

from typing import Any

import numpy as np
from numpy import uint64 as word

from cpd_flow.core.jit import subroutine

_INITIAL = np.array(
    [
        0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1,
        0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179,
    ],
    np.uint64,
)  # fmt: skip
_START = _INITIAL ^ np.array([0x01010040, 0, 0, 0, 0, 0, 0, 0], np.uint64)  # no key, and 64 bytes out
_ROUNDS = (
    "0123456789abcdef ea489fd61c02b753 b8c052fdae367194 7931dcbe265a40f8 905724afe1bc683d 2c6a0b834d75fe19 "
    "c51fed4a0763928b db7ec13950f4862a 6fe9b308c2d714a5 a2847615fb9e3cd0 0123456789abcdef ea489fd61c02b753"
)
_SCHEDULE = np.array([[int(digit, 16) for digit in row] for row in _ROUNDS.split()], np.uint8)


@subroutine
def hash_block(m: Any, out: Any) -> None:
    """Hash the 16 words of `m` into the 8 words of `out`."""
    v0, v1, v2, v3 = _START[0], _START[1], _START[2], _START[3]
    v4, v5, v6, v7 = _START[4], _START[5], _START[6], _START[7]
    v8, v9, va, vb = _INITIAL[0], _INITIAL[1], _INITIAL[2], _INITIAL[3]
    vc, vd, ve, vf = _INITIAL[4] ^ word(128), _INITIAL[5], ~_INITIAL[6], _INITIAL[7]  # 128 bytes, and no more
    for number in range(12):
        s = _SCHEDULE[number]
        v0, v4, v8, vc = _mix(v0, v4, v8, vc, m[s[0]], m[s[1]])
        v1, v5, v9, vd = _mix(v1, v5, v9, vd, m[s[2]], m[s[3]])
        v2, v6, va, ve = _mix(v2, v6, va, ve, m[s[4]], m[s[5]])
        v3, v7, vb, vf = _mix(v3, v7, vb, vf, m[s[6]], m[s[7]])
        v0, v5, va, vf = _mix(v0, v5, va, vf, m[s[8]], m[s[9]])
        v1, v6, vb, vc = _mix(v1, v6, vb, vc, m[s[10]], m[s[11]])
        v2, v7, v8, vd = _mix(v2, v7, v8, vd, m[s[12]], m[s[13]])
        v3, v4, v9, ve = _mix(v3, v4, v9, ve, m[s[14]], m[s[15]])
    folded = (v0 ^ v8, v1 ^ v9, v2 ^ va, v3 ^ vb, v4 ^ vc, v5 ^ vd, v6 ^ ve, v7 ^ vf)
    for index in range(8):
        out[index] = _START[index] ^ folded[index]


@subroutine
def _mix(a: Any, b: Any, c: Any, d: Any, x: Any, y: Any) -> Any:
    a = a + b + x
    d = _rotate(d ^ a, word(32))
    c = c + d
    b = _rotate(b ^ c, word(24))
    a = a + b + y
    d = _rotate(d ^ a, word(16))
    c = c + d
    b = _rotate(b ^ c, word(63))
    return a, b, c, d


@subroutine
def _rotate(value: Any, bits: Any) -> Any:
    return (value >> bits) | (value << (word(64) - bits))
