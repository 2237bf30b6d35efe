"""Noise is repeated for the same data, and never shared with other data. Reports are for their owner."""

import os
import stat

import numpy as np
import pytest

from cpd_flow.files.containers import opening
from cpd_flow.files.job import Job
from cpd_flow.files.request import Findings, Request
from cpd_flow.files.series import read_files
from tests.support.commands import SECRET, json_lines

WITH_SECRET = {"CPD_FLOW_SECRET": SECRET}


@pytest.fixture
def twins(tmp_path):
    """Every sensor and column has the same readings, so only their noise can make their events differ."""
    values = np.random.default_rng(0).normal(size=500) + 3 * (np.arange(500) >= 300)
    rows = [
        f"s{sensor},{1_741_932_000 + i}" + f",{v:.3f}" * 4
        for i, v in enumerate(values)
        for sensor in range(40)
    ]
    (tmp_path / "twins.csv").write_text("\n".join(["sensor,time,power,water,T,t", *rows]))
    return tmp_path / "twins.csv"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "place"),
    [("detect --epsilon=2 --window=200", "detected_index"), ("locate --epsilon=0.1", "index")],
)
def test_a_repeat_has_the_same_noise_and_other_data_has_its_own(run, twins, command, place):
    def outcome(value, path=twins, env=WITH_SECRET):
        events = json_lines(run(*command.split(), path, "--json", "--value", value, env=env).stdout)
        return sorted((event["key"], event[place]) for event in events)

    power = outcome("power")
    assert outcome("power") == power
    (secret_file := twins.with_name("secret")).write_text(SECRET + "\n")
    assert outcome("power", env={"CPD_FLOW_SECRET_FILE": str(secret_file)}) == power
    (copy := twins.with_name("copy.csv")).write_bytes(twins.read_bytes())
    others = [outcome("water"), outcome("T"), outcome("t"), outcome("power", copy)]
    assert len({tuple(events) for events in [power, *others]}) == 5


@pytest.mark.parametrize(
    "content", ["T,t,k\n{0},{0},a\n", '{{"T": {0}, "t": {0}, "k": "a"}}\n', "m,k=a T={0},t={0}\n"]
)
def test_a_source_holds_what_was_read_and_nothing_of_a_reading(tmp_path, content, monkeypatch):
    path, identity_of = tmp_path / "data", opening.identity_of
    monkeypatch.setattr(opening, "identity_of", lambda *file: identity_of(*file).partition("changed at")[0])

    def source(cell="1.5", written=10**18, **asked):
        path.write_text(content.format(cell))
        os.utime(path, ns=(written, written))
        ((_, reading),) = read_files([str(path)], Request(**{"value": ("T",)} | asked), Findings())
        return reading.source

    assert source() == source("-7345.25")
    options = [{}, {"value": ("t",)}, {"key": ("k",)}, {"missing": ("-200",)}, {"decimal": "."}]
    assert len({source(written=10**18 + 10**9), *(source(**asked) for asked in options)}) == 6


@pytest.mark.parametrize("through_a_link", [False, True])
def test_an_overwritten_report_is_for_its_owner_alone(run, tmp_path, through_a_link):
    (data := tmp_path / "data.csv").write_text("".join(f"{i}\n" for i in range(50)))
    (page := tmp_path / "page.html").write_text("old")
    page.chmod(0o666)
    (link := tmp_path / "link.html").symlink_to(page)
    with open(page) as opened_before:
        run("locate", data, "--epsilon=1", "--report", link if through_a_link else page)
        assert opened_before.read() == "old"
    assert stat.S_IMODE(page.stat().st_mode) == 0o600 and "raw readings" in link.read_text()
    assert len(list(tmp_path.iterdir())) == 3


def test_a_file_under_two_names_is_refused(run, tmp_path):
    (tmp_path / "a").write_text("1\n")
    os.link(tmp_path / "a", tmp_path / "b")
    assert "given twice" in run("detect", tmp_path / "a", tmp_path / "b", "--epsilon=1", code=2).stderr


def test_a_source_spells_its_options_as_it_always_has():
    request = Request(
        value=("v",), missing=("b", "a"), unit=("kW",), sort=True, sheet="1", decimal=",", timezone="UTC",
        encoding="cp932",
    )  # fmt: skip
    assert Job("name", "id", False, request, Findings(), "").source("v", [], []) == (
        '["id", "v", [], [], {"missing": ["a", "b"], "sheet": "1", "decimal": ",", "timezone": "UTC", '
        '"encoding": "cp932", "units": ["kW"], "sort": true}]'
    )
