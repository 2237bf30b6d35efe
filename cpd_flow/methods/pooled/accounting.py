"""How much noise pools need, and what a longer stretch of a member's life costs.

Costs are counted in rho, the measure of zero-concentrated differential privacy (zCDP), because Gaussian
releases add up in it. docs/proofs.md has the argument, under "The proof for `pooled`".
"""

import math
from functools import lru_cache

import numpy as np

from cpd_flow.methods.pooled.rules import LAGS, Rules

DELTA = 1e-6

# Each order of Rényi divergence turns a rho into an epsilon of order * rho + extra, and the best one is used.
# This is Corollary 13 of Canonne, Kamath and Steinke, "The discrete Gaussian for differential privacy".
_ORDERS = 1 + np.geomspace(1e-6, 1e8, 4000)
_EXTRAS = np.log1p(-1 / _ORDERS) - np.log(DELTA * _ORDERS) / (_ORDERS - 1)


def epsilon_of(rho: float) -> float:
    return float((_ORDERS * rho + _EXTRAS).min())


def rho_of(epsilon: float) -> float:
    return float(((epsilon - _EXTRAS) / _ORDERS).max())


def sensitivity(rules: Rules, span: int) -> float:
    """How far one member's values in `span` bins in a row can move all sums, in the Euclidean norm.

    The member moves each of those bins by 2, and a later bin by 2 / LAGS for each lag that lands among them.
    """
    lag = np.arange(1, rules.reach + 1)[:, None] - rules.period * np.arange(1, LAGS + 1)
    landings = np.sort(((-span - rules.slack < lag) & (lag <= rules.slack)).sum(axis=1))[::-1]
    # Whatever the clocks do, each bin is landed on at most once by each lag.
    landings = np.diff(np.minimum(landings.cumsum(), LAGS * span), prepend=0)
    squares = span + float((landings**2).sum()) / LAGS**2
    if rules.settings.counter:  # its next reset is one more bin, whose lags may each land beside others
        squares += 1 + (2 * min(landings.max(), LAGS - 1) + 1) / LAGS
    return 2 * math.sqrt(squares)


@lru_cache(maxsize=64)
def deviation(rules: Rules) -> float:
    """The standard deviation of the noise in a pool's sum of scores, in which a member has a weight of 1."""
    return sensitivity(rules, rules.span) / math.sqrt(2 * rho_of(rules.epsilon))


def epsilon_for(rules: Rules, span: int, members: int) -> float:
    """The epsilon, at `DELTA`, of all the values of so many members within `span` bins in a row."""
    return epsilon_of((members * sensitivity(rules, span) / deviation(rules)) ** 2 / 2)
