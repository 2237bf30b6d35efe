"""The guarantees that the paper proves for `method="paper"`, as functions.

Cummings, Krehbiel, Lut and Zhang, "Privately detecting changes in unknown distributions". Throughout, `a`
is the chance that a reading from before the change exceeds one from after it (a and 1 - a are the same
size of change), and `beta` is the chance of failure. The bounds are very loose: `cpd-flow plan` measures
what settings really do.
"""

import math

from cpd_flow.core import checks

__all__ = ["accuracy_bound", "least_window", "online_accuracy_bound", "threshold_range"]


def threshold_range(
    *, window: int, epsilon: float, a: float, change_at: int, beta: float
) -> tuple[float, float]:
    """Return (T_L, T_U). The paper proves any threshold between them accurate; there is none if T_L > T_U.

    This is the theorem as stated. Its proof has a further factor of 8 in T_L's last logarithm, and the values
    of T_L that the paper prints with its experiments follow from neither form.

    >>> low, high = threshold_range(window=500, epsilon=10, a=0.9998, change_at=5000, beta=0.4)
    >>> round(low, 2), round(high, 2)
    (0.77, 0.82)
    """
    gap, epsilon = _gap(a, beta), checks.epsilon(epsilon)
    n = checks.whole("window", window, 2, 10**15)
    quiet = checks.whole("change_at", change_at, n // 2 + 1, 10**18) - n / 2
    low = 0.5 + math.sqrt(2 / n * math.log(8 * quiet / beta)) + 32 * math.log(quiet / beta) / (n * epsilon)
    high = 0.5 + gap - math.sqrt(2 / n * math.log(8 / beta)) - 32 * math.log(8 * quiet / beta) / (n * epsilon)
    return low, high


def least_window(*, epsilon: float, a: float, change_at: int, beta: float) -> int:
    """The smallest even window that meets the paper's sufficient condition for T_L < T_U."""
    gap = _gap(a, beta)
    log = math.log(8 * checks.whole("change_at", change_at, 1, 10**18) / beta)
    root = math.sqrt(2 * log) + math.sqrt(2 * math.log(8 / beta)) + 64 * log / checks.epsilon(epsilon)
    return 2 * (math.floor((root / gap) ** 2 / 2) + 1)


def accuracy_bound(*, epsilon: float, a: float, beta: float, gamma: float = 0.1) -> float:
    """Bound the error, in readings, of locating a change in a whole series. The paper calls it alpha.

    The error exceeds it with probability at most `beta`. `epsilon=inf` gives the non-private estimator's
    bound.
    """
    gap = _gap(a, beta)
    gamma = checks.number("gamma", gamma, lambda g: 0 < g < 0.5, "above 0 and below 0.5")
    if math.isinf(checks.epsilon(epsilon)):
        return _tail_start(2 * gamma**4 * gap**2 / 13, beta / 2)
    return max(
        _tail_start(gamma**4 * gap**2 / 26, beta / 4), _tail_start(epsilon * gamma * gap / 8, beta / 4)
    )


def online_accuracy_bound(*, window: int, epsilon: float, a: float, beta: float, gamma: float = 0.1) -> float:
    """Bound the same error for a change found in a stream, with a threshold from `threshold_range`."""
    _gap(a, beta)
    gamma = checks.number("gamma", gamma, lambda g: 0 < g < 0.25, "above 0 and below 0.25")
    n = checks.whole("window", window, 2, 10**15)
    return accuracy_bound(epsilon=checks.epsilon(epsilon) / 2, a=a, beta=beta / n, gamma=gamma)


def _gap(a: float, beta: float) -> float:
    """Check both arguments, and return the size of the change: how far `a` is from 1/2."""
    checks.number("beta", beta, lambda b: 0 < b < 1, "above 0 and below 1")
    return abs(checks.number("a", a, lambda p: 0 <= p <= 1 and p != 0.5, "from 0 to 1, and not 0.5") - 0.5)


def _tail_start(rate: float, mass: float) -> float:
    """The alpha at which the sum of exp(-rate * d), over d >= alpha, falls to `mass`."""
    return -(math.log(mass) + math.log(-math.expm1(-rate))) / rate
