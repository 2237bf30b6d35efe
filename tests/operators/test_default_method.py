"""`adaptive` is the default, but no stored `tuned` key becomes one unless it is asked to."""

import json
import pickle
import shutil
import signal
from dataclasses import replace

import pytest

from cpd_flow import Detector, Settings, config
from cpd_flow.config.options import Options
from cpd_flow.operators.context import Context
from cpd_flow.operators.shard import Shard
from tests.support import release_e180daf as release
from tests.support.commands import SECRET, cpd_flow
from tests.support.flows import into_one_shard

BOTH_CHOICES = 'publishes levels. Set method = "tuned" to carry on as before, or method = "adaptive"'


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ({}, "adaptive"),
        ({"threshold": None, "watch": "spread"}, "adaptive"),
        ({"window": 500}, "tuned"),
        ({"gamma": 0.1}, "tuned"),
        ({"threshold": 0.9}, "tuned"),
    ],
)
def test_only_a_setting_of_the_window_chooses_tuned(given, method):
    named = Settings(epsilon=2, method=method, **given)
    assert Settings(epsilon=2, **given) == replace(Settings(epsilon=2), **given) == named
    assert config.Sensors(Options(epsilon=2, **given)).general.settings == named


def test_a_table_that_gives_a_window_chooses_tuned_for_its_keys_alone():
    sensors = config.Sensors(Options(epsilon=2, season="1d", sensors=({"match": "a", "window": 200},)))
    assert [sensors.settings_of(key).method for key in "ab"] == ["tuned", "adaptive"]


def test_the_default_is_stored_as_plain_data():
    assert b"defaults" not in pickle.dumps(Detector(Settings(epsilon=1)))


@pytest.mark.parametrize(
    ("stored", "now", "stops"),
    [
        (Settings(epsilon=1, method="tuned"), Settings(epsilon=1), True),
        (Settings(epsilon=1, window=600), replace(Settings(epsilon=1), min_change=2), True),
        (Settings(epsilon=1, method="tuned"), Settings(epsilon=1, method="adaptive"), False),
        (Settings(epsilon=1, method="tuned"), Settings(epsilon=1, window=600), False),
        (Settings(epsilon=1, method="adaptive"), Settings(epsilon=1), False),
    ],
)
def test_the_operator_stops_only_where_a_tuned_key_would_become_adaptive_by_default(stored, now, stops):
    send = into_one_shard(Context(stored))
    send([("a", 1.0)])
    if stops:
        with pytest.raises(ValueError, match=BOTH_CHOICES):
            Shard(Context(now), send.shard.snapshot())
    else:
        assert list(Shard(Context(now), send.shard.snapshot()).keys) == ["a"]


def test_a_released_worker_that_named_no_method_stops_and_can_still_go_back(named_topics, tmp_path):
    job = release.job_in(named_topics, tmp_path)
    release.send(job, stored=False)
    state = job.options["state_dir"] = shutil.copytree(release.FOLDER / "state", tmp_path / "state")
    assert BOTH_CHOICES in job.run(2).splitlines()[-1] and job.events() == []
    assert (
        BOTH_CHOICES
        in cpd_flow("run", check=True, env={"CPD_FLOW_SECRET": SECRET}, code=2, **job.options).stderr
    )
    assert json.loads((state / "meta.json").read_text())["format"] == 3


@pytest.mark.usually_on("librdkafka")
def test_a_reload_that_would_switch_is_refused(new_job, tmp_path):
    (path := tmp_path / "config.toml").write_text("window = 200")
    job = new_job(config=path, window=None)
    job.send([("a", 1.0)])
    worker = job.start().wait_for("readings", 1)
    path.write_text("")
    worker.process.send_signal(signal.SIGHUP)
    worker.wait_for_log(BOTH_CHOICES).stop()
