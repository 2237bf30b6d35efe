"""Each sampler of the adaptive method against its exact distribution, and its sensitivity by search."""

import hashlib
import itertools
import math
import sys
from fractions import Fraction
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from cpd_flow.core import coins as keyed
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.parameters import plan_for
from cpd_flow.methods.adaptive.releases import gather, grids, median
from tests.support.adaptive import adaptive

HARD_POINTS = [0.0, -0.0, 5e-324, 1e-300, 0.3, 0.5, 1.0, 1.5, 20.1, 1e300, sys.float_info.max, math.inf]
HARD_POINTS += [-point for point in HARD_POINTS] + [math.nan]
HARD_FRAMES = [(0.0, 1.0), (20.1, 1e-11), (0.0, 1e-300), (-1.7e308, 1e300), (1e-300, 1e300)]


def new_coins(seed):
    coins = np.zeros(1, keyed.COINS)
    coins["block"][0, 0], coins["used"] = seed, 512
    return coins


def fits(counts, probabilities):
    """Pearson's statistic is within five of its standard deviations."""
    expected = np.array(probabilities) * np.sum(counts)
    assert expected.min() > 5 and sum(probabilities) == pytest.approx(1)
    freedom = len(expected) - 1
    return ((counts - expected) ** 2 / expected).sum() < freedom + 5 * math.sqrt(2 * freedom)


@numba.njit
def laplace_draws(coins, scale_bits, out):
    for place in range(len(out)):
        out[place] = keyed.discrete_laplace(coins[0], scale_bits)


@numba.njit
def median_draws(coins, cells, last, base, out):
    for place in range(len(out)):
        out[place] = median.choose(coins[0], cells, 0, last, base)


@pytest.mark.filterwarnings("ignore:overflow")
def test_the_bits_are_blake2b_of_the_block_and_none_is_given_twice():
    coins = new_coins(7).view(np.recarray)[0]
    coins.block[1:10] = np.random.default_rng(0).integers(2**63, size=9)
    drawn, expected = b"", b""
    for _ in range(3):
        drawn += bytes(keyed.bits(coins, 8) for _ in range(64))
        expected += hashlib.blake2b(coins.block.astype("<u8").tobytes()).digest()
    assert drawn == expected and len({drawn[:64], drawn[64:128], drawn[128:]}) == 3


@pytest.mark.slow
@pytest.mark.parametrize("scale_bits", [0, 2, 15, 29])
def test_discrete_laplace_noise_has_its_law_and_no_other(scale_bits):
    draws, scale = np.zeros(300_000, np.int64), 2**scale_bits
    laplace_draws(new_coins(scale_bits), scale_bits, draws)
    edges = np.unique(np.round(np.linspace(-7, 7, 57) * scale))
    counts = np.bincount(np.searchsorted(edges, draws, side="right"))

    def law(scale):
        ratio = math.exp(-1 / scale)
        at_least = [ratio**k / (1 + ratio) if k > 0 else 1 - ratio ** (1 - k) / (1 + ratio) for k in edges]
        return -np.diff([1, *at_least, 0])

    assert fits(counts, law(scale)) and not fits(counts, law(scale * 1.03))
    if scale > 256:  # the low bits, which floating-point noise gets wrong
        assert fits(np.bincount(draws % 64), [1 / 64] * 64)


@pytest.mark.parametrize("probability", [0.0, 2.0**-20, 0.3, 1 - 2.0**-53, 1.0])
def test_a_chance_is_exact(monkeypatch, probability):
    """Walk the whole tree of draws, and add up the leaves that say yes."""

    def yes(script):
        draws = iter(script)
        monkeypatch.setattr(keyed, "bits", lambda coins, count: next(draws))
        try:
            return Fraction(keyed.chance(None, probability))
        except StopIteration:
            return sum(yes([*script, byte]) for byte in range(256)) / 256 if len(script) < 9 else 0

    assert yes([]) == Fraction(probability)


def median_law(cells, last, base):
    """From the definition, cell by cell."""
    sides = [max(sum(c < cell for c in cells), sum(c > cell for c in cells)) for cell in range(last + 1)]
    weights = np.array([base ** max(0, side - len(cells) // 2) for side in sides])
    return weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[3, 4, 4, 9, 20, 21, 33], [0] * 5 + [40] * 3, [17] * 6, [40]])
def test_a_median_has_its_law_and_no_other(cells):
    draws = np.zeros(100_000, np.int64)
    median_draws(new_coins(1), np.array(cells, np.int32), 40, 0.6, draws)
    counts = np.bincount(draws, minlength=41)
    assert fits(counts, median_law(cells, 40, 0.6)) and not fits(counts, median_law(cells, 40, 0.7))


@pytest.mark.parametrize("kept", [4, 3])
def test_one_point_changes_no_medians_chance_by_more_than_epsilon(kept):
    """Every set of four points on a grid of seven, with the code's own stretches and weights."""
    base = plan_for(adaptive())[0]["base"]

    def log_law(cells):
        held, buffer = SimpleNamespace(filled=4), np.array(cells)
        gather._keep_largest(held, buffer, kept)
        assert buffer[: held.filled].tolist() == sorted(cells)[-kept:]
        _, lengths, losses = median._stretches(buffer[: held.filled], 0, 6)
        weights = np.repeat(median._weights(kept, base)[losses], lengths)
        return np.log(weights / weights.sum())

    laws = {cells: log_law(cells) for cells in itertools.product(range(7), repeat=4)}
    worst = max(np.max(law - laws[(other, *cells[1:])]) for cells, law in laws.items() for other in range(7))
    assert 0.7 < worst <= 1


@pytest.mark.parametrize("epsilon", [1e-4, 0.1, 1 / 3, 1, 2, 7.7, 63, 1000, 1e9])
def test_the_plan_rounds_towards_more_privacy_and_wastes_little(epsilon):
    plan = plan_for(adaptive(epsilon))[0]
    spent = Fraction(2 * int(plan["whole"]), 2 ** int(plan["scale_bits"]))
    assert 0.9999 * min(epsilon, 2**14) < spent <= Fraction(epsilon)
    assert 0.999 * min(epsilon, 40) < -2 * math.log(plan["base"]) < epsilon
    weights = [Fraction(weight) for weight in median._weights(2000, plan["base"])]
    assert all(0 < Fraction(plan["base"]) * a <= b <= a for a, b in itertools.pairwise(weights))


def test_protect_divides_epsilon():
    one, ten = (
        plan_for(adaptive(epsilon, protect=protect))[0] for epsilon, protect in [(0.25, 1), (2.5, 10)]
    )
    assert one == ten


@pytest.mark.parametrize(("centre", "band"), HARD_FRAMES)
def test_one_point_moves_the_two_sums_by_two_wholes_at_most(centre, band):
    request, whole = SimpleNamespace(centre=centre, band=band), 16
    points = HARD_POINTS + [centre + band * share / 40 for share in range(-50, 51)]
    scores = {gather.score(request, point, whole) for point in points}
    assert max(abs(s - t) + abs(abs(s) - abs(t)) for s in scores for t in scores) == 2 * whole


@pytest.mark.parametrize("kind", [asked.CENTRE, asked.SPREAD, asked.GAP, asked.PROFILE])
@pytest.mark.parametrize(("centre", "band"), HARD_FRAMES)
def test_every_point_has_a_cell_on_a_grid_that_no_point_moves(kind, centre, band):
    request = SimpleNamespace(kind=kind, centre=centre, band=band)
    first, last = grids.limits(request)
    assert -(2**31) < first < last < 2**31 and (kind != asked.PROFILE or last - first < 1024)
    for point in HARD_POINTS:
        cell = grids.cell_of(request, point)
        assert first <= cell <= last and math.isfinite(grids.value_of(request, cell))
