"""Events made by hand, as the worker would publish them."""

import random
from datetime import UTC, datetime, timedelta

from cpd_flow import Alarm, ChangePoint, Silence, Summary

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


def alarm(key="pump-7/flow", at=NOON, **fields):
    usual = {"id": f"alarm {key} {at}", "watch": "level", "direction": "down", "epsilon": 1.0}
    return Alarm(key=key, detected_index=1200, detected_at=at, **usual | fields)


def change_of(alarm, *, sized=True, **fields):
    """The change-point that follows an alarm. The change came a minute before it."""

    def moved(seconds):
        return alarm.detected_at and alarm.detected_at + timedelta(seconds=seconds)

    usual = {name: getattr(alarm, name) for name in ("key", "labels", "watch", "direction", "epsilon")}
    usual |= {"id": f"change of {alarm.id}", "alarm_id": alarm.id, "index": 1140, "timestamp": moved(-60)}
    usual |= {"detected_index": 1230, "detected_at": moved(30)}
    if sized:
        usual |= {"before": 32.0312, "after": 30.0987, "earliest_index": 1130, "latest_index": 1144}
        usual |= {"earliest_at": moved(-70), "latest_at": moved(-56)}
    return ChangePoint(**usual | fields)


def silent(key="pump-3/flow", at=NOON, **fields):
    return Silence(type="silent", id=f"silent {key} {at}", key=key, last_heard_at=at, **fields)


def resumption_of(silent, minutes=12, **fields):
    heard = silent.last_heard_at
    usual = {"key": silent.key, "labels": silent.labels, "silent_id": silent.id, "last_heard_at": heard}
    usual["resumed_at"] = heard and heard + timedelta(minutes=minutes)
    return Silence(type="resumed", id=f"end of {silent.id}", **usual | fields)


def summary(key="pump-7/flow", at=NOON, seconds=60, **fields):
    usual = {"id": f"summary {key} {at}", "watch": "level", "level": 32.04, "spread": 0.512, "epsilon": 1.0}
    span = {
        "first_index": 0,
        "last_index": 17,
        "first_at": at and at - timedelta(seconds=seconds),
        "last_at": at,
    }
    return Summary(key=key, **span | usual | fields)


def publish(topics, topic, *events, **extra):
    topics.send(topic, [(event.key, event.to_json().encode()) for event in events], **extra)


def fleet(sensors, blocks=96, seed=0):
    """A day of a fleet. Site north's sensors fall together, some others change, and a few go silent."""
    chance, seconds = random.Random(seed), 86_400 / blocks
    sites = ["north", "south", "harbour", *(f"depot-{number}" for number in range(sensors // 250))]
    for number in range(sensors):
        key, site = f"pump-{number}/flow", sites[number % len(sites)]
        labels = {"site": site, "model": "AB"[number // len(sites) % 2]}
        level, spread = chance.uniform(20, 90), chance.uniform(0.3, 1.2)
        changes_at = blocks * 2 // 3 if site == "north" else chance.randrange(blocks * 8)
        stops_at = chance.randrange(blocks // 4, blocks * 3 // 4) if number % 400 in (4, 5) else None
        for block in range(blocks):
            at = NOON + timedelta(seconds=(block + 1) * seconds)
            if block == stops_at:
                yield (stop := silent(key, at - timedelta(seconds=seconds), labels=labels))
                if number % 2:
                    break
                yield resumption_of(stop, 8 * seconds / 60)
            if stops_at is not None and stops_at <= block < stops_at + 8:
                continue
            if block == changes_at:
                before, level = level, level + spread * (-4 if site == "north" else chance.choice([-3, 5]))
                direction = "up" if level > before else "down"
                yield (
                    first := alarm(
                        key, at - timedelta(seconds=seconds - 60), direction=direction, labels=labels
                    )
                )
                yield change_of(first, before=before, after=level)
            noisy = {"level": chance.gauss(level, spread / 4), "spread": spread * chance.uniform(0.85, 1.15)}
            yield summary(key, at, seconds, labels=labels, **noisy)


def assert_much_the_same(found, recorded, off_by=12, later_by=60):
    """Events, as dicts, of a key that was stored under an earlier analysis, or with other noise."""
    assert [(event["type"], event["direction"]) for event in found] == [
        (event["type"], event["direction"]) for event in recorded
    ]
    for new, old in zip(found, recorded, strict=True):
        assert abs(new["detected_index"] - old["detected_index"]) <= later_by
        if new["type"] == "change_point":
            assert abs(new["index"] - old["index"]) <= off_by
            if old.get("before") is not None:
                step = abs(old["after"] - old["before"])
                assert abs(new["before"] - old["before"]) < step / 8 > abs(new["after"] - old["after"])
            assert new["alarm_id"] == (found[0]["id"] if len(found) == 2 else old["alarm_id"])
