"""Finding steps in the pools' curves. It reads only releases, so it costs no privacy.

A step fades from a curve as it enters the members' history, in a shape that is known: its *trace*. The traces
of announced steps are taken off, and so is what the other pools share. A new step is then fitted at each of
the latest bins, and the best one is announced if it passes its bar.

Row 0 of every array is the whole fleet, whose curve is what the pools share.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.pooled.peers import MIN_POOLS, less_peers
from cpd_flow.methods.pooled.release import Floats, Ints, Release
from cpd_flow.methods.pooled.rules import LAGS, LONGEST, Rules

WINDOW = 2 * LONGEST  # bins that are kept
STEPS = 8  # announced steps that are remembered
SAMPLING = 0.4  # the variance of one member's score

_LENGTHS = np.arange(1, LONGEST + 1)  # of the steps that are tried
_AGES = np.arange(WINDOW)[::-1]  # of the bins in the window
_TESTS = 8  # so many independent tests would err as often as those of all the lengths
# Beside the noise, a bar allows for these:
_TIMES_WANDER = 4.5  # so many times the curve's usual wander
_WEATHER = 0.14  # the least wander of a curve that has no peers
_MISFIT = 0.25  # this share of an announced step, until it has faded
_UNSHARED = 0.35  # this share of what all pools did, since they never do quite the same
_UNLIKE = 1.5  # and this much of the recent weather, where its history is of other days than its peers'
_MANY_POOLS, _TIMES_MEDIAN = 8, 3.3  # among so many pools, a step is also so many times their median one
# Wander is learned over many bins. At first it is taken to be that of members whose scores partly persist.
_FIRST_WANDER, _FIRST_BINS, _MEMORY = SAMPLING / 4, 10, 1000
_DOUBT = 0.75  # so many of its standard errors are taken off it

ROW = np.dtype(
    [
        ("scores", np.float32, (WINDOW,)),  # the last is of the latest bin
        ("weights", np.float32, (WINDOW,)),  # one over each score's variance, or 0 where there is none
        ("unlike", np.float32, (WINDOW,)),
        ("wander", np.float32, (LONGEST,)),  # the usual variance, beyond noise, of a mean of each length
        ("seen", np.float64),  # how many bins that was learned from
        ("last", np.int64),  # the latest of those
        ("places", np.int64, (STEPS,)),  # the first bin of each announced step, the latest first
        ("sizes", np.float64, (STEPS,)),
        ("settled", np.int64),  # no new step is placed at or before this bin
    ]
)


class Step(NamedTuple):
    row: int
    place: int  # its first bin
    earliest: int  # this and the next are a 90% interval for that
    latest: int
    size: float
    error: float  # the standard error of the size


def extend(rows: NDArray[np.void], now: int, passed: int, chosen: Ints, released: Release) -> None:
    """Add the release of a bin that comes `passed` after the last. `chosen` has the rows of its pools."""
    for name in ("scores", "weights", "unlike"):
        rows[name][:, : max(0, WINDOW - passed)] = rows[name][:, passed:]
        rows[name][:, -min(passed, WINDOW) :] = 0
    rows["scores"][chosen, -1], rows["last"][chosen] = released.scores, now
    rows["weights"][chosen, -1] = 1 / (released.noise**2 + SAMPLING / released.weights)
    rows["unlike"][chosen, -1] = released.unlike
    is_new = rows["seen"][chosen] == 0
    rows["wander"][chosen[is_new]] = _FIRST_WANDER / released.weights[is_new, None]
    rows["seen"][chosen[is_new]], rows["settled"][chosen[is_new]] = _FIRST_BINS, now - 1


def judge(
    rules: Rules, rows: NDArray[np.void], now: int, chance: float, least: float
) -> tuple[list[Step], float]:
    """Announce new steps, and say how widely the pools were scattered in this bin, in variances.

    `chance` is that of a false alarm in one curve and bin. A step must be clearly over `least`.
    """
    own, old = _less_steps(rules, rows, now)
    values, weights, shared = less_peers(own, rows["weights"].astype(np.float64), rows["wander"][:, :1])
    is_watched = weights[:, -1] > 0
    scatter = np.minimum(values[1:, -1] ** 2 * weights[1:, -1], 4).sum() / is_watched[1:].sum()

    # Weighted least squares: the latest announced step is fitted again, and each new one beside it.
    new = _trace(rules, _LENGTHS - 1 - _AGES[:, None])
    of_old = (weights * old**2).sum(axis=1, keepdims=True) + 1e-9
    correction = (weights * old * values).sum(axis=1, keepdims=True) / of_old
    rows["sizes"][:, :1] += correction
    values, own = values - correction * old, own - correction * old
    overlaps = (weights * old) @ new / of_old
    errors = np.maximum(weights @ new**2 - overlaps**2 * of_old, 1e-9) ** -0.5
    sizes = (weights * values) @ new * errors**2
    _learn_wander(rows, values, weights)

    means = new / (new**2).sum(axis=0)
    allowed = _allowance(rules, rows, now, is_watched, errors) + (_UNSHARED * shared @ means) ** 2
    moved, unlike = ((weights * one) @ new / (weights @ new**2 + 1e-9) for one in (own, rows["unlike"]))
    allowed += (_UNLIKE * abs(shared).max() * unlike) ** 2
    bars = np.maximum(np.sqrt((deviations_for(chance) * errors) ** 2 + allowed), least + 2 * errors)
    if is_watched[1:].sum() >= _MANY_POOLS:  # their spread shows a restless time before it can be learned
        bars[1:] = np.maximum(bars[1:], _TIMES_MEDIAN * np.median(abs(sizes[1:][is_watched[1:]]), axis=0))
    # A pool is named only if its own curve moved that way too, and the fleet only if most pools' did.
    is_own = moved * np.sign(sizes) > np.maximum(abs(sizes) / 2, 2 * errors)
    with_fleet = (moved[1:] + own[0] @ means)[is_watched[1:]] * np.sign(sizes[0]) > abs(sizes[0]) / 2
    is_own[0] = with_fleet.mean(axis=0) > 0.5
    is_open = is_watched[:, None] & (now + 1 - _LENGTHS > rows["settled"][:, None])
    ratios = sizes / bars * (is_own & is_open)

    # A step in one pool pushes its peers the other way, so only one direction is believed in a bin.
    sign = np.sign(ratios.flat[abs(ratios).argmax()])
    strengths = np.maximum(0, sign * sizes / errors) ** 2 * is_open
    return [
        _announce(rows, row, now, strengths[row], sizes[row], errors[row], overlaps[row])
        for row in np.flatnonzero((sign * ratios > 1).any(axis=1)).tolist()
    ], float(scatter)


def deviations_for(chance: float) -> float:
    """How many standard errors a step must have, for noise alone to raise alarms so rarely."""
    return -NormalDist().inv_cdf(min(chance, 1) / _TESTS / 2)


def _trace(rules: Rules, ages: Ints) -> Floats:
    """How much of a step shows so many bins after its first."""
    return np.asarray((ages >= 0) * np.maximum(0, 1 - ages // rules.period / LAGS))


def _less_steps(rules: Rules, rows: NDArray[np.void], now: int) -> tuple[Floats, Floats]:
    """Each curve less its announced steps, and the trace of its latest one if that began in the window."""
    own, latest = rows["scores"].astype(np.float64), np.zeros((len(rows), WINDOW))
    ages = now - rows["places"]
    stepped = np.flatnonzero((rows["sizes"][:, 0] != 0) & (ages[:, 0] < rules.reach + WINDOW))
    traces = _trace(rules, ages[stepped, :, None] - _AGES)
    own[stepped] -= (rows["sizes"][stepped, :, None] * traces).sum(axis=1)
    latest[stepped] = traces[:, 0] * (ages[stepped, :1] < WINDOW)
    return own, latest


def _learn_wander(rows: NDArray[np.void], values: Floats, weights: Floats) -> None:
    """Learn from the older half of the window, so that a step has had time to be announced."""
    totals, sums = (part[:, LONGEST - 1 :: -1].cumsum(axis=1) for part in (weights, weights * values))
    noise, usual, is_watched = 1 / np.maximum(totals, 1), rows["wander"], weights[:, -1:] > 0
    square = np.minimum((sums * noise) ** 2, _TIMES_WANDER**2 * (noise + np.maximum(usual, 0)))
    # A stretch that was noisier than usual, as before members have all their history, teaches less.
    worth = is_watched * (totals > 1) * (totals / _LENGTHS / (weights.max(axis=1, keepdims=True) + 1e-9)) ** 2
    rows["seen"] = np.minimum(rows["seen"] + worth[:, 0], _MEMORY)
    usual += worth * (square - noise - usual) / np.maximum(rows["seen"][:, None], 1)


def _allowance(
    rules: Rules, rows: NDArray[np.void], now: int, is_watched: NDArray[np.bool_], errors: Floats
) -> Floats:
    """The square of what each bar allows for wander, and for the misfit of announced steps."""
    # What the noise alone could have taught, in so few bins, is not believed.
    seen = np.maximum(rows["seen"][:, None], LONGEST)
    wander = rows["wander"] - _DOUBT * errors**2 * np.sqrt(2 * _LENGTHS / seen)
    median = np.sort(wander[1:][is_watched[1:]], axis=0)[is_watched[1:].sum() // 2]
    wander[1:] = np.maximum(wander[1:], median)
    exposed = slice(None if is_watched[1:].sum() < MIN_POOLS else 1)
    wander[exposed] = np.maximum(wander[exposed], _WEATHER**2)
    fading = abs(rows["sizes"]) * (now - rows["places"] < rules.reach + LONGEST)
    misfit = _MISFIT * fading.max(axis=1, keepdims=True)
    return np.asarray(np.maximum(_TIMES_WANDER**2 * wander, rules.settings.pool_tolerance**2) + misfit**2)


def _announce(
    rows: NDArray[np.void],
    row: int,
    now: int,
    strengths: Floats,
    sizes: Floats,
    errors: Floats,
    overlaps: Floats,
) -> Step:
    """Place a step where it fits best, and remember it. Each array has an item for each of `_LENGTHS`."""
    curve, best = rows[row], int(strengths.argmax())
    chances = (np.exp((strengths - strengths[best]) / 2) * (strengths > 0)).cumsum()
    shortest, longest = np.searchsorted(chances, chances[-1] * np.array([0.05, 0.95])).tolist()
    size = sizes.item(best)
    curve["sizes"][0] -= size * overlaps[best]
    curve["places"], curve["sizes"] = [now - best, *curve["places"][:-1]], [size, *curve["sizes"][:-1]]
    curve["settled"] = now
    return Step(row, now - best, now - max(longest, best), now - min(shortest, best), size, errors.item(best))
