"""The commands that need no broker."""

import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from benchmarks import trials
from cpd_flow import Settings
from cpd_flow.alerts.wording import Wording
from cpd_flow.report.outline import MAX_COLUMNS, Outline
from cpd_flow.report.page import Page
from tests.support.commands import cpd_flow, json_lines

NOISE = np.random.default_rng(0).normal(size=4000)
STEP = NOISE[:1000] + 6 * (np.arange(1000) >= 600)


def column(values):
    return "".join(f"{value:.4f}\n" for value in values).encode()


def test_demo_prints_found_beside_true():
    lines = cpd_flow("demo").stdout.splitlines()
    pairs = [re.search(r"(up|down) at (\d+) +\1 at (\d+)", line) for line in lines[1:9:2]]
    assert all(abs(int(pair[2]) - int(pair[3])) < 100 for pair in pairs)
    assert all(line.split()[1:] == ["none", "none"] for line in lines[2:9:2])
    assert lines[-1].endswith("epsilon = 1")
    assert len(json_lines(cpd_flow("demo", json=True, epsilon=5, watch="trend").stdout)) == 8


def test_detect_sums_up_what_it_could_not_do():
    rows = [f"long,{v}" for v in STEP] + ["long,oops"] + [f"cut,{v}" for v in STEP[:660]] + ["short,1"]
    done = cpd_flow(
        "detect",
        "-",
        stdin="\n".join(["unit,v", *rows]).encode(),
        key="unit",
        epsilon="inf",
        window=200,
        json=True,
    )
    assert [(e["key"], e.get("index")) for e in json_lines(done.stdout)] == [
        ("long", None),
        ("long", 600),
        ("cut", None),
    ]
    assert "skipped 1 (not a number), first at standard input, line 1002" in done.stderr
    assert re.search("1 series too short.*'short'", done.stderr) and re.search(
        "1 alarm still pending.*'cut'", done.stderr
    )


def test_files_are_separate_series(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_bytes(column(STEP))
    done = cpd_flow("detect", tmp_path / "a.csv", tmp_path / "b.csv", epsilon="inf", window=200, json=True)
    assert {(e["key"], e.get("index")) for e in json_lines(done.stdout)} >= {
        ("a.csv/value", 600),
        ("b.csv/value", 600),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("detect -", "give --epsilon"),
        ("detect missing.csv --epsilon 1", "cannot read missing.csv"),
        ("detect - --epsilon 1 --report /no/such/folder/out.html", "cannot write the report"),
        ("locate - --epsilon 1", "too few"),
        ("demo --method tuned --epsilon 0.1", "use a window of"),
        ("demo --window wide", "--window: window is not valid"),
        ("plan --epsilon 1 --false-alarm-per month", "needs --rate"),
        ("run --epsilon 1 --topic a --output-topic a", "both read and written"),
    ],
)
def test_bad_usage_exits_2_with_one_line(arguments, message):
    done = cpd_flow(*arguments.split(), code=2, stdin=b"7345.9\n")
    assert message in done.stderr and done.stderr.count("\n") == 1 and "7345" not in done.stderr
    assert done.stdout == ""


def test_locate_and_its_curve():
    (found,) = json_lines(cpd_flow("locate", "-", stdin=column(STEP), epsilon="inf", json=True).stdout)
    assert found == {
        "key": "value",
        "watch": "level",
        "direction": "up",
        "index": 600,
        "timestamp": None,
        "epsilon": None,
    }
    done = cpd_flow("locate", "-", stdin=column(STEP), curve=True, json=True)
    assert min(json_lines(done.stdout), key=lambda point: point["v"])["k"] == 600
    assert "NOT PRIVATE" in done.stderr


@pytest.mark.parametrize("command", ["detect", "locate"])
def test_a_report_keeps_text_as_text_and_loads_nothing(tmp_path, command):
    key = "<img src=x onerror=alert(1)>$summary\x1b[2J"
    rows = "key,value\n" + "".join(f"{key},{value * 1e307}\n" for value in STEP)
    done = cpd_flow(
        command, "-", stdin=rows.encode(), epsilon="inf", method="tuned", report=tmp_path / "out.html"
    )
    page = (tmp_path / "out.html").read_text()
    assert (
        "&lt;img src=x onerror=alert(1)&gt;$summary" in page
        and "<img" not in page
        and "\x1b" not in done.stdout
    )
    assert "shows raw readings" in page and "rose at reading 600" in page and "epsilon = inf" in page
    assert not re.search(r"https?:(?!//www.w3.org/2000/svg)|href=|url\(|\bnan\b|NaN", page)


def test_a_report_stays_small_and_keeps_spikes(tmp_path):
    outline = Outline()
    for index in range(100_000):
        outline.add(99.0 if index == 54_321 else index % 3, float(index))
    assert len(outline.highs) <= MAX_COLUMNS and outline.highs[54_321 // outline.width] == 99
    page = Page("A file", Wording())
    for key in range(1000):
        page.charts[str(key)].outline = outline
    page.write(tmp_path / "out.html")
    assert (tmp_path / "out.html").stat().st_size < 5_000_000


@pytest.mark.slow
def test_plan_finds_a_window_for_a_fleet():
    wanted = {"epsilon": 2, "shift": 1.5, "rate": "1/2s", "sensors": 5000, "false_alarm_per": "month"}
    text = cpd_flow("plan", method="tuned", **wanted).stdout
    assert "one in 1 month across 5,000 sensors" in text
    settings = Settings(**tomllib.loads(text.partition("# Config to paste")[2]))
    assert settings.false_alarm_every == 30 * 86_400 * 5000 / 2
    assert 1.3 < float(re.search(r"Smallest shift +([\d.]+)", text)[1]) <= 1.6

    assert 0.85 < np.isfinite(trials.online(settings, runs=300, shift=1.5).errors).mean() < 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "period", "independent"),
    [
        (3 * NOISE, None, True),
        (3 * NOISE + 12 * np.sin(np.arange(4000) * 2 * np.pi / 72), 72, False),
        (3 * NOISE + np.arange(4000) / 50, None, False),
    ],
    ids=["white", "periodic", "drifting"],
)
def test_plan_learns_from_a_sample(sample, period, independent):
    done = cpd_flow("plan", sample="-", stdin=column(sample), epsilon=2, method="tuned", json=True)
    (plan,) = json_lines(done.stdout)
    assert "NOT PROTECTED" in done.stderr
    assert plan["sample"]["noise"] == pytest.approx(3, rel=0.1)
    assert (plan["sample"]["period"], not plan["warnings"]) == (period, independent)
    assert plan["settings"]["window"] == (432 if period else 500)
    assert (plan["settings"]["min_change"] > 0) == (not independent and not period)


def test_help_and_the_detector_import_only_what_they_need():
    def loaded(module):
        script = f"import sys, {module}; print(*sys.modules)"
        return set(
            subprocess.run(
                [sys.executable, "-c", script], capture_output=True, text=True, check=True
            ).stdout.split()
        )

    assert not loaded("cpd_flow.cli.main") & {"numpy", "numba", "bytewax", "kafka"}
    assert not loaded("cpd_flow.core.detector") & {"bytewax", "kafka"}


def test_a_pattern_that_turns_privacy_off_is_owned_up_to(tmp_path):
    (tmp_path / "c.toml").write_text('epsilon = 1\n[[sensors]]\nmatch = "*"\nepsilon = inf\n')
    assert "NOT PRIVATE" in cpd_flow("detect", "-", stdin=b"1\n", config=tmp_path / "c.toml").stderr
