"""The manual's code runs, its links lead somewhere, and its reference is whole."""

import dataclasses
import os
import re
import subprocess
import sys

import pytest

from cpd_flow.worker import config, metrics
from cpd_flow.worker.options import Options
from tests.support.commands import ROOT, environment
from tests.support.flows import stepping

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = rf"^```{language}\n(.*?)^```"
    return [
        block for page in PAGES for block in re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL)
    ]


COMMANDS = [line for block in blocks("sh") for line in block.splitlines() if line.startswith("cpd-flow ")]
WITH_KAFKA = [line for line in COMMANDS if line.split()[1] in ("feed", "run")]


def shell(line, directory, **env):
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    done = subprocess.run(
        line, shell=True, cwd=directory, env=environment(PATH=path, **env), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: str(len(code)))
def test_python_blocks_find_their_change(code, capsys):
    exec(code, {})
    assert "change_point" in capsys.readouterr().out


@pytest.mark.parametrize("line", [line for line in COMMANDS if line not in WITH_KAFKA])
def test_commands_run(line, tmp_path):
    (tmp_path / "readings.csv").write_text(
        "flow\n" + "".join(f"{value}\n" for _, value in stepping(1, 2000, 1000))
    )
    assert shell(line, tmp_path)


def test_the_kafka_walk_through(topics, tmp_path):
    names = {"sensors": topics.create(8), "changes": topics.create()}
    for line in WITH_KAFKA:
        line = re.sub(r"topic (\w+)", lambda match: f"topic {names[match[1]]}", line)
        shell(line, tmp_path, CPD_FLOW_BROKERS=topics.address)
    assert len(topics.events(names["changes"])) >= 8


def test_the_demo_prints_what_the_readme_shows(tmp_path):
    assert shell("cpd-flow demo", tmp_path) in PAGES[0].read_text()


def test_toml_blocks_load(tmp_path):
    (block,) = [block for block in blocks("toml") if "thermo-" in block]
    (tmp_path / "c.toml").write_text(block)
    assert config.settings_by_key(config.load(str(tmp_path / "c.toml"), {}))("thermo-1").min_change == 0.5


def test_every_option_and_reason_is_documented():
    page = "".join(page.read_text() for page in PAGES)
    names = [item.name for item in dataclasses.fields(Options)] + list(metrics.REASONS)
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
