"""The bound on delta in docs/proofs.md: its table, and each claim of its proof about the code."""

import math
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from cpd_flow import Settings
from cpd_flow.core import noise
from cpd_flow.methods.window.alarm import AboveThreshold, draw_by_provenance
from cpd_flow.methods.window.mechanism import Mechanism
from tests.support.commands import ROOT

PAGE = (ROOT / "docs/proofs.md").read_text()
DAY = 86_400


def eta(epsilon, n):
    return 2**-48 * (epsilon * n + 100)


def delta(settings, readings, runs):
    m = Mechanism(settings)
    queries = len(m.directions) * readings / m.hop
    apart = 2**-52 * queries + (runs + settings.protect * m.n) * eta(settings.epsilon, m.n)
    return (1 + math.exp(settings.epsilon)) * apart


def test_the_table_and_the_headline_follow_from_the_formula():
    assert "δ = (1 + e^ε) (2⁻⁵² q + (r + p n) η),    where η = 2⁻⁴⁸ (εn + 100)." in PAGE
    rows = re.findall(r"^\| `(tuned|paper)` \| (\d+) \| (\S+) \| (\S+) \| (\S+) \|$", PAGE, re.MULTILINE)
    assert len(rows) == 5
    for method, epsilon, *stated in rows:
        settings = Settings(epsilon=int(epsilon), method=method)
        for days, figure in zip((1, 365, 3650), stated, strict=True):
            assert 1 <= float(figure) / delta(settings, days * DAY, math.ceil(100 * days / 365)) < 1.1
    assert delta(Settings(epsilon=5, method="tuned"), 365 * DAY, 100) < 1e-6


@pytest.mark.parametrize("one_sided", [True, False])
def test_a_draw_is_the_logarithm_of_53_bits_to_one_part_in_2_to_the_49(one_sided, monkeypatch):
    some = np.random.default_rng(0).integers(0, 2**64, 500, np.uint64)
    words = np.concatenate([np.array([0, 1, 2**11, 2**64 - 2**12], np.uint64), some, some >> np.uint64(30)])
    monkeypatch.setattr(noise, "_words", lambda *_: words)
    draws = noise.draw(b"", noise.QUERY, 0, len(words), 3.0, one_sided)
    for word, draw in zip(words.tolist(), draws.tolist(), strict=True):
        sign = -1 if word % 2 and not one_sided else 1
        exact = -3 * sign * Decimal((word // 2**11 + 1) / 2**53).ln()
        assert abs(Decimal(draw) / exact - 1) < 2**-49
    assert np.abs(draws).max() / 3 == pytest.approx(36.7, abs=0.05)


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize(("epsilon", "window"), [(0.1, 500), (1, 500), (5, 500), (5, 100_000)])
def test_a_bar_moves_by_under_half_of_eta(method, epsilon, window):
    m = Mechanism(Settings(epsilon=epsilon, window=window, method=method, threshold=0.999))
    assert m.bar / m.query_scale <= epsilon * m.n / 20

    seed, one_sided = bytes(32), method == "tuned"
    alarm = AboveThreshold(m, seed, seed)
    provenances = np.arange(200, dtype=np.uint64)
    (rho,) = noise.draw(seed, noise.THRESHOLD, 0, 1, m.threshold_scale, one_sided)
    nus = draw_by_provenance(seed, 0, provenances, m.query_scale, one_sided).ravel()
    of_sums = max(
        abs(Fraction(bar) - (Fraction(m.bar) + Fraction(rho) - Fraction(nu)))
        for bar, nu in zip(alarm.bars(provenances).ravel(), nus, strict=True)
    )
    of_draws = 2**-49 * 36.8 * (m.threshold_scale + m.query_scale)
    of_rhos_bits = 20 * 2**-53 * m.threshold_scale
    assert (of_sums + of_draws + of_rhos_bits) / m.query_scale < eta(epsilon, m.n) / 2


@pytest.mark.parametrize("threshold", [0.5, 4, 9])
@pytest.mark.parametrize("queries", [1, 300])
def test_the_argument_bounds_the_exact_distance_for_a_sampler_of_few_bits(threshold, queries):
    """With 14 bits for 53, the laws of the first query to fire are far enough apart to compute."""
    cells, rounding = 2**14, 1e-3
    ideal_rho = -np.log((np.arange(4 * cells) + 0.5) / (4 * cells))
    real_rho = -np.log(np.arange(1, cells + 1) / cells)
    moved = rounding + ideal_rho.mean() - real_rho.mean()

    def law(firing):
        chances, counts = np.unique(firing.astype(np.float32), return_counts=True)
        steps = np.unique(np.geomspace(1, queries, 40).astype(int))
        silent = (1 - chances.astype(float)) ** steps[:, None] @ counts / counts.sum()
        return -np.diff([1, *silent, 0])

    ideal = law(np.exp(-threshold - ideal_rho))
    real = law(np.floor(np.exp(-threshold - real_rho - rounding) * cells) / cells)
    assert 0 < np.abs(ideal - real).sum() / 2 <= 2 * queries / cells + 2 * moved
