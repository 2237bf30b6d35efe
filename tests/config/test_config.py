import math
from dataclasses import fields

import pytest

from cpd_flow import config
from cpd_flow.config.options import Options
from cpd_flow.worker.monitoring import logs


@pytest.fixture
def load(tmp_path):
    def load(text, **flags):
        (tmp_path / "c.toml").write_text(text)
        return config.load(str(tmp_path / "c.toml"), flags)

    return load


def test_flags_beat_the_environment_which_beats_the_file(load, monkeypatch):
    monkeypatch.setenv("CPD_FLOW_WINDOW", "600")
    monkeypatch.setenv("CPD_FLOW_TOPIC", "a, b")
    monkeypatch.setenv("CPD_FLOW_EPSILON", "2")
    options = load('epsilon = 1\nwindow = 400\ngamma = 0.2\nevict_after = "2h"\ntopic = "c"', epsilon="inf")
    assert (options.epsilon, options.window, options.gamma) == (math.inf, 600, 0.2)
    assert (options.topic, options.evict_after) == (("a", "b"), 7200)


def test_counts_and_durations_come_from_every_place(load, monkeypatch):
    monkeypatch.setenv("CPD_FLOW_COUNTER", "true")
    assert [load(f"season = {text}").season for text in ("288", "'288'", "'24h'")] == [288, 288, "1d"]
    text = "epsilon = 50\n[[sensors]]\nmatch = 'a'\nprotect = '1h'\nevery = '600s'"
    settings = config.Sensors(load(text, protect="3", every="5m")).settings_of
    found = [(settings(key).protect, settings(key).every, settings(key).counter) for key in "ab"]
    assert found == [("1h", "10m", True), (3, "5m", True)]


def test_a_table_inherits_only_what_its_method_takes(load):
    text = 'epsilon = 2\nmethod = "adaptive"\nseason = "1d"\n[[sensors]]\nmatch = "a"\nmethod = "tuned"'
    assert [settings.season for settings in config.Sensors(load(text)).all_settings] == ["1d", None]


def test_the_first_fitting_pattern_wins(load):
    text = 'epsilon = 2\n[[sensors]]\nmatch = "pump-1*"\nwindow = 200\n'
    text += '[[sensors]]\nmatch = "pump-*"\nepsilon = 3'
    settings = config.Sensors(load(text)).settings_of
    found = [(settings(key).epsilon, settings(key).window) for key in ("pump-12", "pump-2", "a pump-1")]
    assert found == [(2, 200), (3, 500), (2, 500)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windwo = 5", "no option 'windwo'; did you mean 'window'"),
        ("output-topic = 'x'", "did you mean 'output_topic'"),
        ("[kafka]\nbrokers = 'x'", "outside any table"),
        ("window = 'wide'", "window is not valid"),
        ("late = 'ignore'", "late must be one of 'keep', 'drop'"),
        ("evict_after = 'soon'", "such as 30s"),
        ("window = ", "not valid TOML"),
        ("window = 500", "give --epsilon"),
        (
            "epsilon = 1\n[[sensors]]\nmatch = '*'\nmin_chnage = 1",
            "table 1: there is no setting 'min_chnage'; did you mean 'min_change'",
        ),
        ("epsilon = 1\n[[sensors]]\nwindow = 600", "needs a key pattern"),
        ("epsilon = 1\n[[sensors]]\nmatch = '*'\nwindow = 20", "table 1: window 20 can detect nothing"),
    ],
)
def test_mistakes_are_explained(load, text, message):
    with pytest.raises(ValueError, match=message):
        config.Sensors(load(text))


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_config_that_is_not_utf_8_is_refused(tmp_path, encoding):
    (tmp_path / "c.toml").write_text('value = "température"', encoding)
    with pytest.raises(ValueError, match="c.toml must be saved as UTF-8"):
        config.load(str(tmp_path / "c.toml"), {})


def test_a_config_may_begin_with_a_byte_order_mark(tmp_path):
    (tmp_path / "c.toml").write_text('value = "température"', "utf-8-sig")
    assert config.load(str(tmp_path / "c.toml"), {}).value == ("température",)


def test_a_secret_from_a_file_or_the_environment(load, tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("0123456789abcdef\n")
    monkeypatch.setenv("CPD_FLOW_SECRET", "short")
    assert config.noise_secret(load("", secret_file=str(tmp_path / "secret"))) == b"0123456789abcdef"
    with pytest.raises(ValueError, match="at least 16 bytes"):
        config.noise_secret(load(""))


NAMES = {item.name for item in fields(Options)}


@pytest.mark.parametrize("name", sorted(name for name in NAMES if f"{name}_file" in NAMES))
def test_neither_a_secret_nor_its_file_wins_in_silence(load, monkeypatch, caplog, name):
    both = f"give {name}(_file)? or {name}(_file)?, not both"
    with pytest.raises(ValueError, match=both):
        load(f"{name} = 'hunter2'\n{name}_file = 'f'")
    monkeypatch.setenv(f"CPD_FLOW_{name.upper()}", "hunter2")
    assert not caplog.text

    options = load(f"{name}_file = 'f'")
    assert (getattr(options, name), getattr(options, f"{name}_file")) == ("hunter2", None)
    assert f"using {name} from CPD_FLOW_{name.upper()}, and ignoring {name}_file from" in caplog.text
    options = load("", **{f"{name}_file": "f"})
    assert (getattr(options, name), getattr(options, f"{name}_file")) == (None, "f")
    assert f"ignoring {name} from CPD_FLOW_" in caplog.text and "hunter2" not in caplog.text

    monkeypatch.setenv(f"CPD_FLOW_{name.upper()}_FILE", "f")
    with pytest.raises(ValueError, match=both):
        load("")


def test_credentials_stay_out_of_reprs_and_logs_and_a_record_is_one_line(load):
    options = load(
        "sasl_mechanism = 'PLAIN'\nsasl_username = 'u'\nsasl_password = 'hunter2'\n"
        "[client_options]\nx = 'hunter2'"
    )
    assert "hunter2" not in repr(options) + repr(config.connection_for(options))
    record = logs.log.makeRecord("x", 30, "", 0, "%s", ("hunter2\nforged \x1b[2J",), None)
    assert logs._Formatter(False, ["hunter2"]).format(record).endswith(r"warning ***\nforged \x1b[2J")
