"""Pools through the commands that need no broker."""

import json

import pytest

from tests.support.commands import cpd_flow, json_lines
from tests.support.pools import AT_40, fleet, pairs, told
from tests.support.report import data_of

pytestmark = pytest.mark.slow
OPTIONS = {
    "method": "pooled",
    "pool_by": "feeder",
    "every": "1h",
    "protect": "2h",
    "season": "4h",
    "epsilon": 50,
}
NUMBERS = {"east": 1, "north": 2, "south": 3, "west": 4}


def records(values=None):
    return [
        {
            "time": int(one.timestamp),
            "home": f"home-{key}",
            "feeder": NUMBERS[one.labels["site"]],
            "kwh": one.value,
        }
        for key, one in pairs(fleet() if values is None else values)
    ]


def as_csv(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in [rows[0], *map(dict.values, rows)])


def written(tmp_path, text):
    (path := tmp_path / "homes.txt").write_text(text)
    return path


def run(command, path, **options):
    return cpd_flow(
        command,
        path,
        env={"CPD_FLOW_SECRET": "a secret for these tests"},
        **{"key": "home"} | OPTIONS | options,
    )


@pytest.mark.parametrize(
    "text",
    [
        lambda: as_csv(records()),
        lambda: as_csv(sorted(records(), key=lambda row: row["home"]), ";").replace("feeder", "Feeder"),
        lambda: as_csv(records()[::-1]),
        lambda: "\n".join(map(json.dumps, records())),
    ],
    ids=["by time", "by home", "newest first", "JSON lines"],
)
def test_pool_by_names_a_column_that_is_never_taken_for_the_value(tmp_path, text):
    assert told(json_lines(run("detect", written(tmp_path, text()), json=True).stdout)) == [
        ("feeder=3", "down", AT_40)
    ]


def test_tables_may_give_the_labels_and_no_other_setting(tmp_path):
    rows = [
        {"time": row["time"], "home": f"{row['feeder']}-{row['home']}", "kwh": row["kwh"]}
        for row in records()
    ]
    tables = "".join(
        f'[[sensors]]\nmatch = "{n}-*"\nlabels = {{ feeder = "{name}" }}\n'
        for name, n in list(NUMBERS.items())[1:]
    )
    path, config = written(tmp_path, as_csv(rows)), tmp_path / "c.toml"
    config.write_text(tables)
    done = run("detect", path, config=config, json=True)
    assert told(json_lines(done.stdout)) == [("feeder=south", "down", AT_40)]
    assert "left out 1,500 readings (with no label for --pool-by)" in done.stderr
    config.write_text(tables + "epsilon = 99")
    assert "all keys in pools have the same settings" in run("detect", path, config=config, code=2).stderr


def test_a_file_that_pools_cannot_use_is_refused(tmp_path):
    path = written(tmp_path, as_csv(records()))
    assert "'street'" in run("detect", path, pool_by="street", code=2).stderr
    assert "labels are published" in run("detect", path, pool_by="kwh", value="kwh", code=2).stderr
    many = [{"time": 1_772_323_200, "home": f"h{n}", "feeder": f"f{n}", "kwh": 0.5} for n in range(10_001)]
    assert "over 10,000 pools" in run("detect", written(tmp_path, as_csv(many)), code=2).stderr
    assert (
        "go by timestamps"
        in run("detect", written(tmp_path, "home,feeder,kwh\na,b,1.5\na,b,2.5"), code=2).stderr
    )


def test_a_report_draws_events_and_curves_and_nothing_of_a_member(tmp_path):
    run("detect", written(tmp_path, as_csv(records(fleet() + 731))), report=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "1 of 4 pools changed" in page and "the level on feeder 3 fell by" in page
    assert [(one["kind"], len(one["levels"])) for one in data_of(page)["sensors"]] == [("pool", 56)] * 4 + [
        ("fleet", 56)
    ]
    assert "home-" not in page and "731." not in page and "shows raw readings" not in page


def test_detect_names_the_pools_that_are_too_small_to_show_a_change(tmp_path):
    path = written(tmp_path, as_csv(records()))
    weak = run("detect", path, epsilon=0.5)
    assert weak.stdout == ""
    assert "'feeder=3' needed attention. With 25 members it can show" in weak.stderr
    assert "attention" not in run("detect", path).stderr


def test_a_backtest_scores_each_pool(tmp_path):
    (labels := tmp_path / "labels.csv").write_text("sensor,start,end\nfeeder=3,2026-03-02 16:00,\n")
    options = {"runs": 4, "tolerance": "8h", "json": True}
    found = json_lines(run("backtest", written(tmp_path, as_csv(records())), labels=labels, **options).stdout)
    assert [(one["key"], one["hits"], one["false_alarms"]) for one in found[2:]] == [
        ("feeder=3", 1, 0),
        ("feeder=4", 0, 0),
        (None, 1, 0),
    ]
    path = written(tmp_path, as_csv(records(fleet(shift=0))))
    *_, weak, strong = json_lines(run("backtest", path, inject="5sigma", epsilon="0.1,50", **options).stdout)
    assert (weak["hits"], strong["hits"], strong["delay_seconds"]) == (0, 1, 0)
    assert "cannot be set beside" in run("backtest", path, inject=1, method="pooled,tuned", code=2).stderr


def test_a_plan_catches_more_in_larger_pools():
    def planned(members):
        (found,) = json_lines(
            cpd_flow("plan", method="pooled", epsilon=1, members=members, shift=1, json=True).stdout
        )
        return found["least_members"], found["catches"][0]["caught"]

    assert (planned(30), planned(250)) == ((237, pytest.approx(0, abs=0.1)), (237, pytest.approx(1, abs=0.1)))


def test_the_demo_finds_the_feeder_that_falls_and_recovers():
    found = told(json_lines(cpd_flow("demo", method="pooled", json=True).stdout))
    assert found == [
        ("feeder=south", "down", pytest.approx(106, abs=3)),
        ("feeder=south", "up", pytest.approx(140, abs=4)),
    ]
