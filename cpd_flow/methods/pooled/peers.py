"""Taking off each pool's curve what the other pools share, such as weather."""

import numpy as np

from cpd_flow.methods.pooled.release import Floats

MIN_POOLS = 3  # with fewer, each is judged alone
_PULL = 1.5  # in standard deviations: how far from the median a pool counts towards the mean
_PULLED = 1.1  # by how much that raises the mean's variance


def less_peers(own: Floats, weights: Floats, wander: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each pool less the mean of the others, the weights of those values, and the mean of all.

    Each array has a column for each bin. Row 0 is the fleet's, to which the mean of all is added.
    """
    scores, is_there = own[1:], weights[1:] > 0
    variances = 1 / np.where(is_there, weights[1:], 1)
    spreads = variances + np.maximum(wander[1:], 0)
    shares = is_there / spreads * (is_there.sum(axis=0) >= MIN_POOLS)
    # No pool may outweigh the third heaviest, or its fault would be taken for everyone's.
    shares = np.minimum(shares, np.sort(shares, axis=0)[-min(MIN_POOLS, len(shares))])
    total = shares.sum(axis=0) + 1e-12

    # Where the pools split evenly, the median is with the half that has moved less.
    order, bins = scores.argsort(axis=0), np.arange(scores.shape[1])
    below = shares[order, bins].cumsum(axis=0) / total
    middle = [scores[order[(below > half).argmax(axis=0), bins], bins] for half in (0.41, 0.59)]
    median, limit = np.clip(-own[0], *middle), _PULL * np.sqrt(spreads)

    pulled = shares * np.clip(scores, median - limit, median + limit)
    squares = _PULLED * shares**2 * variances
    shared, others = pulled.sum(axis=0) / total, total - shares
    values = np.vstack([own[0] + shared, scores - (pulled.sum(axis=0) - pulled) / others])
    of_pools = is_there / (variances + (squares.sum(axis=0) - squares) / others**2)
    of_fleet = total**2 / (squares.sum(axis=0) + 1e-12) * shares.any(axis=0)
    return values, np.vstack([of_fleet, of_pools]), shared
