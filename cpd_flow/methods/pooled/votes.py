"""Locating a pool's change. Each member votes for the best split of its scores, and a private median wins."""

import numpy as np
from numpy.typing import NDArray

from cpd_flow.methods.pooled.roster import NO_SCORE, Slots


def votes_of(scores: NDArray[np.int8], sign: int, splits: int) -> Slots:
    """For each member with a score, how many of these bins it puts before the change: from 1 to `splits`."""
    present = scores != NO_SCORE
    scores, present = (scores * present)[present.any(axis=1)], present[present.any(axis=1)]
    centred = (scores - scores.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)) * present
    votes: Slots = 1 + np.argmax(-sign * centred.cumsum(axis=1)[:, :splits], axis=1)
    return votes


def losses_of(votes: Slots, splits: int) -> Slots:
    """For each split, the votes on its fuller side. One member moves each by 1 at most."""
    counts = np.bincount(votes, minlength=splits + 1)[1:]
    losses: Slots = np.maximum(counts.cumsum() - counts, len(votes) - counts.cumsum())
    return losses
