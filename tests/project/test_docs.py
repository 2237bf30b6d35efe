"""The manual's code prints what its page says, its links lead somewhere, and its reference is whole.

For the author of a page
------------------------
Each ```python block is run, and so is each line of an ```sh block that starts with `cpd-flow `. Use
```console or ```text for what cannot run by itself. Commands run in a folder that holds readings.csv, whose
one column, `flow`, steps up by five deviations at reading 1,000 of 2,000. Noise is seeded.

Say what a block prints, anywhere before the next block, in either of these forms. Readers see only the first.

    ```output
    flow: change-point, level went up at reading ...
    ```

    <!-- prints: 2,000 readings in 1 series: ... -->

Each stated line must match a whole printed line, in order, and other lines may come between. `...` stands
for any text, and the width of a space does not matter. Standard error counts as coming after standard
output. Put `...` for a figure that depends on noise, since a reader's run will differ.

Whether or not its page says more, a command must do what its function in `USUAL` checks. A command that has
none must state its output. So must a Python block, unless it prints change-points, each within 100
readings of a number that is written in the block. Blocks that use Kafka run together, in the manual's order.
The tutorial has a test of its own, in tests/alerts/test_tutorial.py.
"""

import dataclasses
import inspect
import json
import os
import re
import secrets
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import cpd_flow
from cpd_flow import Settings, config, kafka, operators, theory
from cpd_flow.config.options import Options
from cpd_flow.worker.monitoring import metrics
from tests.support.commands import ROOT, SECRET, environment, python
from tests.support.flows import stepping
from tests.support.pages import PAGES, TUTORIAL, blocks_in, first_not_printed

BLOCKS = [block for page in PAGES if page != TUTORIAL for block in blocks_in(page.name, page.read_text())]
WITH_KAFKA = [
    block
    for block in BLOCKS
    if any(
        line.split()[1] in ("feed", "run", "events", "notify", "status", "forget") for line in block.commands
    )
]


def each(blocks):
    return pytest.mark.parametrize("block", blocks, ids=lambda block: block.place)


def shell(line, directory, **env):
    if not re.search(r"[|<>&;$*#]", line):  # it needs no shell, so it can be forked
        done = python("-m", "cpd_flow", *shlex.split(line)[1:], cwd=directory, env=env)
        return done.stdout + done.stderr
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    done = subprocess.run(
        line, shell=True, cwd=directory, env=environment(PATH=path, **env), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def assert_prints(stated, output):
    missing = first_not_printed(stated, output)
    assert missing is None, f"expected the line {missing!r}, in its turn, in:\n{output}"


def indices_in(output):
    """Where the change-points are, whether they were printed as JSON, as objects or in words."""
    return [int(index) for index in re.findall(r"(?:\bindex[\"']?[:=] ?|went \w+ at reading )(\d+)", output)]


def finds_the_step(line, output, directory):
    assert indices_in(output) == [pytest.approx(1000, abs=100)], output
    assert re.search(r'went up|"direction": ?"up"', output)
    for report in re.findall(r"--report (\S+)", line):
        assert str(indices_in(output)[0]) in (directory / report).read_text().replace(",", "")


def plans_what_was_asked(line, output, directory):
    pasted = tomllib.loads(
        "\n".join(re.findall(r"^\w+ = .*", output.partition("# Config to paste")[2], re.M))
    )
    settings = Settings(**pasted)
    for name, value in re.findall(r"--(epsilon|window) (\S+)", line):
        assert getattr(settings, name) == float(value)
    smallest = float(re.search(r"^Smallest shift\D+([\d.]+)", output, re.M)[1])
    for shift in re.findall(r"--shift (\S+)", line):
        assert smallest == pytest.approx(float(shift), rel=0.2)
    assert ("NOT PROTECTED" in output) == ("--sample" in line)


def says(stated):
    return lambda line, output, directory: assert_prints(stated, output)


USUAL = {
    "detect": finds_the_step,
    "locate": finds_the_step,
    "plan": plans_what_was_asked,
    "demo": says("sensor true change found error delay\n... readings in ... series: ..."),
    "feed": says("wrote ... readings to ..."),
    "run": says(""),  # the walk-through checks what it publishes
}


def run_commands(block, directory, topics=None, **env):
    """`topics` has a real topic for each name that the page uses. Gives what was printed."""
    (directory / "readings.csv").write_text(
        "flow\n" + "".join(f"{value}\n" for _, value in stepping(1, 2000, 1000))
    )
    printed = ""
    for line in block.commands:
        real = re.sub(r"(?<=topic )[\w-]+", lambda name: topics[name[0]], line) if topics else line
        output = shell(real, directory, CPD_FLOW_SECRET=SECRET, **env)
        for name, topic in (topics or {}).items():
            output = output.replace(topic, name)
        if usual := "--method pooled" not in line and USUAL.get(line.split()[1]):
            usual(line, output, directory)
        else:
            assert block.prints.strip(), f"{block.place} must say what `{line}` prints; see this file's top"
        printed += output
    assert_prints(block.prints, printed)
    return printed


@each([block for block in BLOCKS if block.language == "python"])
def test_python_blocks_print_what_they_should(block, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(secrets, "token_bytes", np.random.default_rng(0).bytes)
    monkeypatch.chdir(tmp_path)
    exec(block.code, {})
    output = "".join(capsys.readouterr())
    assert_prints(block.prints, output)
    if not block.prints.strip():
        assert indices_in(output), f"{block.place} must say what it prints; see this file's top"
        written = np.array(re.findall(r"\b\d[\d_]{2,}\b", block.code), int)
        for index in indices_in(output):
            assert (abs(written - index) <= 100).any(), output


@pytest.mark.slow
@each([block for block in BLOCKS if block.commands and block not in WITH_KAFKA])
def test_commands_print_what_they_should(block, tmp_path):
    run_commands(block, tmp_path)


def test_the_kafka_walk_through_publishes_the_changes_that_were_fed(topics, tmp_path):
    names = {name for block in WITH_KAFKA for name in re.findall(r"topic ([\w-]+)", block.code)}
    real = {name: topics.create(8 if name == "sensors" else 1) for name in names}
    printed = "".join(
        run_commands(one, tmp_path, real, CPD_FLOW_BROKERS=topics.address) for one in WITH_KAFKA
    )
    fed = set(re.findall(r"^(\S+) goes (\w+) at reading (\d+)", printed, re.M))
    changes = [event for event in topics.events(real["changes"]) if event["type"] == "change_point"]
    assert len(fed) == 4
    for key, direction, index in fed:
        found = [
            change["index"] for change in changes if (change["key"], change["direction"]) == (key, direction)
        ]
        assert pytest.approx(int(index), abs=250) in found


@pytest.mark.parametrize(
    ("stated", "missing"),
    [
        ("a: up at 12\n...\n3 alarms", None),
        ("a:   ... at ...", None),
        ("a: up at 1", "a: up at 1"),
        ("a: down at ...", "a: down at ..."),
        ("3 alarms\nb: none", "b: none"),
    ],
)
def test_a_stated_output_is_matched_by_whole_lines_in_order(stated, missing):
    for form in (f"```output\n{stated}\n```", f"<!-- prints: {stated} -->"):
        (block,) = blocks_in("page", f"```sh\ncpd-flow demo\n```\n\nIt prints:\n\n{form}\n")
        assert first_not_printed(block.prints, "a: up at 12\nb: none\n3 alarms\n") == missing


def test_the_demo_prints_what_the_readme_shows(tmp_path):
    (command,) = re.findall(r"cpd-flow demo.*", (ROOT / "Makefile").read_text())
    assert shell(command, tmp_path) in PAGES[0].read_text()


def test_toml_blocks_load(tmp_path):
    (block,) = [block.code for block in BLOCKS if block.language == "toml" and "thermo-" in block.code]
    (tmp_path / "c.toml").write_text(block)
    assert config.Sensors(config.load(str(tmp_path / "c.toml"), {})).settings_of("thermo-1").min_change == 0.5


def undocumented(names, page):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if not re.search(rf"`(\[\[)?{name}(\]\])?[`(]", text)]


def test_every_option_and_event_field_is_documented():
    schema = json.loads((ROOT / "cpd_flow/event.schema.json").read_text())
    names = [item.name for item in dataclasses.fields(Options)] + list(schema["properties"])
    assert undocumented(names + schema["properties"]["type"]["enum"], "configuration.md") == []


def test_every_reason_for_a_rejection_is_documented():
    assert undocumented(metrics.REASONS, "configuration.md") == []


def test_every_public_name_is_documented():
    names = [name for module in (cpd_flow, operators, kafka, theory) for name in module.__all__]
    arguments = list(inspect.signature(operators.detect).parameters)[2:]
    assert undocumented(names + arguments, "library.md") == []


def test_the_files_that_contributors_are_sent_to_exist():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/contributing.md").read_text())
    folders = ("cpd_flow", "tests")
    real = [f"/{path.relative_to(ROOT)}/" for folder in folders for path in (ROOT / folder).rglob("*")]
    real += [f"/{folder}/" for folder in folders]
    missing = {name for name in named if not any(path.endswith(f"/{name.rstrip('/')}/") for path in real)}
    assert not missing


def test_the_readme_links_to_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in PAGES[0].read_text()] == []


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
