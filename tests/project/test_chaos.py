"""The parts of `make chaos` that need no broker. Its verdict must be able to fail."""

import pytest

from cpd_flow import config
from tests.chaos import fleet
from tests.chaos.faults import SHARES, Victim, deal
from tests.chaos.verdict import differences

A1, A2, B1 = b'{"key":"a","n":1}', b'{"key":"a","n":2}', b'{"key":"b","n":1}'


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ([A1, B1], "1 missing"),
        ([A1, A2, A2, B1], "1 repeated"),
        ([A1, A2, B1, B1.replace(b"1", b"2")], "1 not in the unbroken run"),
        ([A2, A1, B1], "another order"),
    ],
)
def test_each_way_of_differing_is_found(found, words):
    (difference,) = differences(found, [A1, A2, B1])
    assert words in difference


def test_keys_may_interleave_but_there_must_be_something_to_compare():
    assert not differences([B1, A1, A2], [A1, A2, B1])
    assert differences([], [])


def test_the_seed_fixes_the_faults_and_every_kind_is_dealt():
    assert deal(200, 1) == deal(200, 1) != deal(200, 2)
    assert {name: deal(200, 1).count(name) / 2 for name in SHARES} == SHARES
    assert set(deal(len(SHARES), 0)) == set(SHARES) <= set(dir(Victim))


def test_the_fleet_mixes_every_method(tmp_path):
    (tmp_path / "config.toml").write_text(fleet.config())
    settings = config.Sensors(config.load(str(tmp_path / "config.toml"), {})).settings_of
    assert {settings(key).method for key, _ in next(fleet.rounds(0))} == {"tuned", "paper", "adaptive"}
