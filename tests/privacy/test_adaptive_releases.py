"""Each point enters one release, each release has noise of its own, and the summaries cost epsilon."""

import ast
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cpd_flow import Detector
from cpd_flow.methods.adaptive import analysis
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.releases import gather
from tests.privacy.test_audit import epsilon_shown_by
from tests.support.adaptive import adaptive, detector, eventful, method_of, noise, of_type, tables_of
from tests.support.marks import long


def public_state(watcher):
    return [table.used.tobytes() for name, table in method_of(watcher)._used.items() if name != "held"]


def holds_nothing(watcher):
    held = tables_of(watcher)["held"]
    numbers = [held[name] for name in held.dtype.names if name != "seed"]
    return not any(numbers) and not method_of(watcher)._buffers.cells.any() and not any(watcher._memory)


def is_gathering(watcher):
    return bool(tables_of(watcher)["cycles"]["gathering"])


def has_just_released(watcher):
    return tables_of(watcher)["known"]["progress"]["start"] == watcher.count


def in_the_block(watcher):
    return [int(tables_of(watcher)["held"][name]) for name in ("total", "size_total", "taken")]


def test_a_point_goes_to_the_first_profile_or_to_a_block_and_never_to_both():
    watcher, places = detector(adaptive(season=100)), []
    watcher.extend(noise(0, 300))
    for value in noise(1, 900).tolist():
        twin = pickle.loads(pickle.dumps(watcher))
        watcher.update(value), twin.update(1e300)
        seen = [(in_the_block(one), public_state(one)) for one in (watcher, twin)]
        cells = [method_of(one)._buffers.cells for one in (watcher, twin)]
        places.append((seen[0] != seen[1], cells[0].sum() != cells[1].sum()))
    assert is_gathering(watcher) and (True, True) not in places
    assert places.count((True, False)) == pytest.approx(210, abs=25) and places.count((False, True)) > 600


def test_a_profile_that_a_change_has_spoiled_is_forgotten():
    watcher = detector(adaptive(season=100))
    watcher.extend(noise(0, 1200))
    assert is_gathering(watcher) and not holds_nothing(watcher)
    assert any(watcher.update(1000.0) for _ in range(500))
    assert not is_gathering(watcher) and holds_nothing(watcher)


def test_a_point_touches_nothing_public_until_its_release_and_is_forgotten_after():
    """A twin gets another reading at one place. Which points a release takes must not depend on that."""
    kinds = set()
    for settings, values in eventful().values():
        one, twin, releases = detector(settings), None, 0
        for place, value in enumerate(values.tolist()):
            if twin is None and place % 7 == 0:
                kinds.add(int(tables_of(one)["known"]["request"]["kind"]))
                kinds |= {asked.PROFILE} if is_gathering(one) else set()
                twin = pickle.loads(pickle.dumps(one))
                seen = one.update(value) + twin.update(-1e300 if place % 2 else 1e300)
            else:
                seen = one.update(value) + (twin.update(value) if twin else [])
            if twin is None:
                continue
            assert has_just_released(twin) == has_just_released(one)
            if has_just_released(one):
                assert holds_nothing(one) or (is_gathering(one) and not any(in_the_block(one)))
                twin, releases = None, releases + 1
            else:
                assert public_state(twin) == public_state(one) and not seen
        assert releases > 80
    assert kinds == set(range(asked.LOOK + 1))


def test_one_point_of_a_look_changes_one_score():
    """The points are all equal, so each score is 0, until one of them is moved far away."""
    request, plan = SimpleNamespace(centre=0.0, band=1.0), SimpleNamespace(whole=16)
    for place in range(8):
        held = SimpleNamespace(total=0, size_total=0, taken=0, previous=0.0)
        for index in range(8):
            gather.add_to_look(held, request, plan, 1e9 if index == place else 5.0)
        assert (abs(held.total), held.size_total, held.taken, held.previous) == (16, 16, 8, 0)


def test_the_blocks_share_no_point_and_leave_none_out():
    """With no noise, one far reading among constant ones shows in just the block that holds it."""
    for place in range(400, 417):
        values = np.zeros(500)
        values[place] = 1.0
        summaries = detector(adaptive(np.inf), summaries=True).extend(values)
        assert [(s.first_index <= place <= s.last_index) for s in summaries] == [
            s.level > 0 for s in summaries
        ]
        assert sum(s.level > 0 for s in summaries) == 1


def test_the_analysis_cannot_reach_a_point():
    for path in Path(analysis.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = ast.unparse(node).replace("cpd_flow.methods.adaptive", "")
                assert not any(word in names for word in ("releases", "stream", "batch", "method")), path


BLOCK = 20


def blocks_after_a_constant(odd_one, count, settings=None, secret=0, key="", change=None):
    """The level and spread of blocks of zeros that each hold one other reading, in bands.

    The key learns on zeros alone, and so keeps one centre and band. No reading has a position or timestamp.
    """
    watcher = detector(settings or adaptive(false_alarm_every=1e15), secret, key=key, summaries=True)
    while not watcher.update(0.0):
        pass
    if change:
        change(method_of(watcher))
    band = tables_of(watcher)["known"]["request"]["band"]
    summaries = watcher.extend(np.tile([odd_one] + [0.0] * (BLOCK - 1), count))
    count = int(0.95 * count) if change else count  # with too much noise, it sometimes stops to seek a gap
    summaries = summaries[:count]
    assert len(of_type("summary", summaries)) == count
    return np.array([(summary.level, summary.spread) for summary in summaries]) / band


def test_no_two_releases_share_noise_on_equal_on_off_blocks():
    levels, spreads = blocks_after_a_constant(1.0, 4000).T
    assert len(set(levels.round(3))) > 500
    for lag in range(1, 40):
        assert abs(np.corrcoef(levels[lag:], levels[:-lag])[0, 1]) < 0.07
    assert abs(np.corrcoef(levels, spreads)[0, 1]) < 0.07


def test_a_blocks_size_has_noise_of_the_scale_that_its_epsilon_needs():
    """The true size is 0.05, and the scale 0.1.

    A spread of 0 is published when the noisy size is negative.
    """
    spreads = blocks_after_a_constant(1.0, 8000)[:, 1]
    assert np.mean(spreads == 0) == pytest.approx(np.exp(-0.5) / 2, abs=0.02)


@pytest.mark.parametrize(
    "other",
    [{"odd_one": -1.0}, {"secret": 1}, {"key": "other"}, {"settings": adaptive(false_alarm_every=2e15)}],
    ids=["readings", "secret", "key", "settings"],
)
def test_noise_is_keyed_by(other):
    one = {"odd_one": 1.0, "count": 2000}
    first, again, second = (blocks_after_a_constant(**options)[:, 0] for options in (one, one, one | other))
    assert (first == again).all() and abs(np.corrcoef(first, second)[0, 1]) < 0.1


def first_centre(values, **options):
    watcher = Detector(adaptive(), **options)
    watcher.extend(values)
    assert tables_of(watcher)["known"]["request"]["kind"] == asked.SPREAD
    return tables_of(watcher)["known"]["request"]["centre"]


def test_a_medians_noise_is_keyed_by_the_secret_and_by_every_point():
    values, secret = np.sort(noise(0, 128)), "a secret for the medians"
    assert first_centre(values, secret=secret) == first_centre(values, secret=secret)
    assert first_centre(values, secret=secret) != first_centre(values, secret=secret + "!")
    centres = set()
    for place in [*range(40), *range(88, 128)]:  # too far out to matter to the law
        centres.add(first_centre(values + 1e-4 * (np.arange(128) == place), secret=secret))
    assert len(centres) > 75


def test_a_detectors_median_has_the_law_of_its_epsilon():
    """The grid has 2**20 cells between 1 and 2, and as many between 2 and 4, where the loss is 3 more."""
    values = [0.99] * 64 + [2.0] * 3 + [4.0] * 61
    centres = np.array([first_centre(values, secret=f"the secret of run {run}") for run in range(1500)])
    upper, lower = np.sum((centres > 2) & (centres < 4)), np.sum((centres > 1) & (centres < 2))
    assert np.log(lower / upper) == pytest.approx(3 / 2, abs=0.25)


def test_the_parts_of_a_profile_have_their_own_noise():
    """Every part gets the same points."""
    watcher, points = detector(adaptive(season=24)), 10 + noise(0, 52)
    watcher.extend(10 + noise(1, 246))
    while is_gathering(watcher):
        watcher.update(points[tables_of(watcher)["cycles"]["counts"][watcher.count % 24]])
    cycle = tables_of(watcher)["cycles"]
    assert cycle["unit"] and len(set(cycle["profile"][:24])) > 5


def test_an_id_holds_no_reading_and_no_secret():
    ids = [
        [
            event.id
            for event in detector(adaptive(np.inf), seed, summaries=True).extend([low] * 400 + [high] * 99)
        ]
        for seed, (low, high) in enumerate([(0.0, 1.0), (4.0, 64.0)])
    ]
    assert ids[0] == ids[1] and len(set(ids[0])) == len(ids[0]) > 20


def audited(neighbours, change=None):
    """Each block is a trial. The neighbours differ in one of its readings."""
    trials = []
    for odd_one in neighbours:
        levels, spreads = blocks_after_a_constant(odd_one, 25_000, change=change).T
        high, wide = levels > 1 / BLOCK, spreads > 1.2 / BLOCK
        trials.append(
            [[("level", h), ("both", h and w)] for h, w in zip(high.tolist(), wide.tolist(), strict=True)]
        )
    return epsilon_shown_by(trials)


@pytest.mark.slow
@pytest.mark.parametrize("neighbours", [(-1.0, 1.0), long((0.0, 1.0))])
def test_the_summaries_cost_epsilon_and_no_less(neighbours):
    assert 0.8 < audited(neighbours) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("bits", [-1, long(1)])
def test_the_audit_fails_on_wrong_noise(bits):
    def change(method):
        method._plans = method._plans.copy()
        method._plans["scale_bits"] += bits
        method._plans["surprises"] = 1e9
        method._unbind_kernel()

    assert not 0.8 < audited((-1.0, 1.0), change) <= 1
