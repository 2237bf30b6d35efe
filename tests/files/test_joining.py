"""Several files as one table, folders of partitions, and sorting."""

import os
import random

import pyarrow
import pyarrow.parquet
import pytest

from cpd_flow.files.request import Findings, InputError, Request
from cpd_flow.files.series import read_files
from tests.files.exports import CLEAN, PAIRS, VALUES, rows


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            (folder / name).write_text(content)
        else:
            pyarrow.parquet.write_table(pyarrow.table(content), folder / name)
    return folder


def joined(*paths, findings=None, **request):
    return list(read_files(list(map(str, paths)), Request(join=True, **request), findings or Findings()))


def plain(found, key=None):
    return [(one.value, one.timestamp) for its_key, one in found if key in (None, its_key)]


def csv(pairs):
    return "time,flow\n" + rows("{t:%F %T},{v}", pairs=pairs)


def columns(pairs):
    return {"ts": [time for time, _ in pairs], "value": [value for _, value in pairs]}


def test_files_go_in_order_of_time_whatever_their_names(tmp_path):
    write(tmp_path, {"b.csv": csv(PAIRS[:50]), "a.csv": csv(PAIRS[50:99]), "old/c.csv": csv(PAIRS[:98:-1])})
    found = joined(tmp_path, findings=(findings := Findings()))
    assert plain(found, "flow") == CLEAN and not findings.notes


def test_files_with_no_times_go_in_order_of_their_numbers(tmp_path):
    parts = {f"part-{n + 9}.csv": "flow\n" + rows("{v}", pairs=PAIRS[80 * n : 80 * n + 80]) for n in (0, 1)}
    assert [one.value for _, one in joined(write(tmp_path, parts))] == VALUES


def test_a_file_with_no_readings_is_counted_and_a_writers_own_are_passed_over(tmp_path):
    write(tmp_path, {"a.csv": csv(PAIRS), "b.csv": "time,flow\n", "c.csv": "", "_SUCCESS": "", ".crc": "x"})
    assert plain(joined(tmp_path, findings=(findings := Findings()))) == CLEAN
    assert findings.skipped == {"file_with_no_readings": 2}


def test_a_sensor_that_is_alone_in_its_file_keeps_its_name(tmp_path):
    write(tmp_path, {f"{k}.csv": "sensor,time,flow\n" + rows(k + ",{t:%F %T},{v}") for k in "ab"})
    found = joined(tmp_path)
    assert plain(found, "a") == plain(found, "b") == CLEAN


def test_folders_name_sensors_and_labels_but_not_by_their_dates(tmp_path):
    for sensor in ("a", "b%2Fc"):
        for day, pairs in (("2025-03-14", PAIRS[:108]), ("2025-03-15", PAIRS[108:])):
            write(tmp_path, {f"site=north/sensor={sensor}/year=2025/dt={day}/0.parquet": columns(pairs)})
    assert plain(joined(tmp_path), "north/b/c") == CLEAN
    found = joined(tmp_path, key=("sensor",), labels=("site",))
    assert plain(found, "a") == CLEAN and all(one.labels == {"site": "north"} for _, one in found)


def test_a_partition_with_no_value_is_counted(tmp_path):
    names = ("a", "__HIVE_DEFAULT_PARTITION__")
    write(tmp_path, {f"sensor={name}/0.parquet": columns(PAIRS) for name in names})
    assert plain(joined(tmp_path, findings=(findings := Findings()))) == CLEAN
    assert findings.skipped["no_key"] == len(PAIRS)


def test_what_cannot_be_joined(tmp_path):
    with pytest.raises(InputError, match="holds no files"):
        joined(tmp_path)
    write(tmp_path, {"a.csv": csv(PAIRS)})
    with pytest.raises(InputError, match="given twice"):
        joined(tmp_path, tmp_path / "a.csv")
    write(tmp_path, {"_delta_log/0.json": "{}"})
    with pytest.raises(InputError, match="keeps its deleted files"):
        joined(tmp_path)


@pytest.mark.real_identities
def test_other_data_has_another_source_and_so_its_own_noise(tmp_path):
    def sources(*names, **request):
        return frozenset(one.source for _, one in joined(*(tmp_path / name for name in names), **request))

    write(tmp_path, {"a.csv": csv(PAIRS[:50]), "b.csv": csv(PAIRS[50:]), "c.csv": csv(PAIRS[50:])})
    seen = [sources("a.csv", "b.csv"), sources("a.csv", "c.csv"), sources("a.csv", "b.csv", sort=True)]
    assert sources("a.csv", "b.csv") == seen[0]
    os.utime(tmp_path / "b.csv", (1, 1))
    seen.append(sources("a.csv", "b.csv"))
    assert len(frozenset().union(*seen)) == sum(map(len, seen)) == 8


def test_series_of_one_name_from_other_folders_have_their_own_noise(tmp_path):
    write(tmp_path, {f"site={a}/sensor={b}/x.csv": csv(PAIRS) for a, b in ("12", "21")})
    site, sensor = (dict(joined(tmp_path, key=(name,)))["1"].source for name in ("site", "sensor"))
    assert site != sensor


@pytest.mark.parametrize(
    ("header", "days"),
    [
        ("time;power", ["2025-03-11 0{}:00;950 W", "2025-03-12 0{}:00;1.2 kW", "2025-03-13 0{}:00;990 W"]),
        ("time;power", ["2025-03-11 0{}:00;950,5", "2025-03-12 0{}:00;1.200", "2025-03-13 0{}:00;990,5"]),
        ("time;power", ["11/03/2025 0{}:00;1", "12/03/2025 0{}:00;2", "13/03/2025 0{}:00;3"]),
        ("time;room;v", ["2025-03-11 0{0}:00;x;1\n2025-03-11 0{0}:00;y;2", "2025-03-12 0{}:00;x;3"]),
    ],
    ids=["units", "decimal marks", "order of dates", "keys"],
)
def test_joined_files_are_read_as_one_file_of_their_rows_is(tmp_path, read, header, days):
    parts = ["".join(day.format(hour) + "\n" for hour in range(10)) for day in days]
    folder = write(tmp_path / "days", {f"{n}.csv": f"{header}\n{part}" for n, part in enumerate(parts)})
    whole = read(f"{header}\n{''.join(parts)}")
    assert [(key, one.value, one.timestamp) for key, one in joined(folder)] == whole


def test_columns_may_move_and_change_their_case(tmp_path):
    later = "Flow,Time\n" + rows("{v},{t:%F %T}", pairs=PAIRS[50:])
    write(tmp_path, {"a.csv": csv(PAIRS[:50]), "b.csv": later, "README.md": "1\n2\n"})
    assert plain(joined(tmp_path)) == plain(joined(tmp_path), "flow") == CLEAN


def test_a_folder_and_a_column_both_name_a_series(tmp_path):
    text = "sensor,time,v\n" + rows("1,{t:%F %T},{v}\n2,{t:%F %T},{v}")
    write(tmp_path, {"time_series_id=1/event_date=x/a.csv": text})
    assert {key for key, _ in joined(tmp_path)} == {"1/1", "1/2"}


def test_rows_in_any_order_are_sorted_across_files(tmp_path):
    shuffled = random.Random(1).sample(PAIRS, len(PAIRS))
    write(tmp_path, {"a.csv": csv(shuffled[:70]), "b.csv": csv(shuffled[70:])})
    assert plain(joined(tmp_path, findings=(findings := Findings()), sort=True)) == CLEAN
    assert not findings.notes
    joined(tmp_path, findings=findings)
    assert "does it need --sort" in findings.notes[0]


def test_sorting_keeps_the_order_of_one_time_and_says_when_it_has_none(read):
    assert [v for _, v, _ in read("time,v\n2025-03-14,2\n2025-03-15,3\n2025-03-14,1\n", sort=True)] == [
        2,
        1,
        3,
    ]
    found = read("v\n3\n1\n", findings := Findings(), sort=True)
    assert [value for _, value, _ in found] == [3, 1]
    assert "--sort has changed nothing" in findings.notes[0]
