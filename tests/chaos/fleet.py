"""The sensors that the worker watches, and a feed of their readings that runs until it is stopped."""

import itertools
import random
import threading

# Each kind of sensor has the `[[sensors]]` table that its keys begin with.
SETTINGS = {
    "tuned": {},
    "paper": {"method": "paper", "epsilon": 20, "threshold": 0.8},
    "spread": {"watch": "spread", "window": 400, "epsilon": 8},
    "binned": {"every": "2s", "window": 100, "epsilon": 10},
    "meter": {"counter": True, "epsilon": 8},
    "adaptive": {"method": "adaptive", "epsilon": 2},
    "any": {"method": "adaptive", "watch": "any"},
    "seasonal": {"method": "adaptive", "season": "60s"},
}
SENSORS_OF_A_KIND = 4
_CHANGE_EVERY = 500  # readings
_ROUNDS_A_SECOND = 40  # in a round, every sensor sends one reading


def config():
    lines = ["epsilon = 4", "window = 200"]
    for kind, settings in SETTINGS.items():
        lines += ["[[sensors]]", f'match = "{kind}-*"']
        lines += [
            f"{name} = {str(value).lower() if value is True else repr(value)}"
            for name, value in settings.items()
        ]
    return "\n".join(lines)


POOL_CONFIG = """
method = "pooled"
pool_by = "site"
epsilon = 4
every = "1s"
season = 4
protect = "2s"
pool_least = 8
false_alarm_every = 3
"""


def pool_rounds(seed):
    """The noise alone makes these pools alarm, so a replay would never alarm in the same bins."""
    chance = random.Random(seed)
    for number in itertools.count():
        yield [
            (
                f"home-{home}",
                {"value": chance.random(), "timestamp": 1_700_000_000 + number, "site": f"s{home % 4}"},
            )
            for home in range(40)
        ]


def rounds(seed):
    """Lists of messages, without end. Sensors change at different times, so events are always on the way."""
    chance = random.Random(seed)
    sensors = [(kind, f"{kind}-{number}") for kind in SETTINGS for number in range(SENSORS_OF_A_KIND)]
    phases = {key: chance.randrange(_CHANGE_EVERY) for _, key in sensors}
    totals = dict.fromkeys(phases, 0.0)
    for number in itertools.count():
        messages = []
        for kind, key in sensors:
            high = (number + phases[key]) // _CHANGE_EVERY % 2
            value = chance.gauss(20, 1 + 19 * high) if kind == "spread" else chance.gauss(20 + 6 * high, 1)
            totals[key] += value
            value = totals[key] if kind == "meter" else value
            messages.append((key, {"value": round(value, 3), "timestamp": 1_700_000_000 + number}))
        if chance.random() < 0.01:
            messages.append((chance.choice(sensors)[1], b"not JSON"))
        yield messages


class Feed:
    """It writes straight to the broker, and waits while that restarts."""

    def __init__(self, job, rounds):
        self.sent = 0
        self._job, self._rounds, self._stopping = job, rounds, threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def _send(self):
        while not self._stopping.wait(4 / _ROUNDS_A_SECOND):
            messages = [message for _ in range(4) for message in next(self._rounds)]
            self._job.send(messages, seconds=300)
            self.sent += len(messages)

    def stop(self):
        assert self._thread.is_alive(), "the feed failed"
        self._stopping.set()
        self._thread.join()
