"""The faults. Each ends once the worker reads again, and raises `AssertionError` if it misbehaves."""

import random
import resource
import signal
import time

from tests.support.commands import json_lines
from tests.support.topics import wait_until

PATIENCE = 180  # the seconds after which a worker that reads nothing counts as hung

# How many of each there are in 100. The slow ones are rare, so that 200 faults take under 20 minutes.
SHARES = {
    "kill": 18, "kill_while_starting": 3, "kill_in_mid_write": 4, "freeze": 33, "cut": 31, "full_disk": 5,
    "restart_broker": 2, "reload": 2, "terminate": 2,
}  # fmt: skip


def deal(count, seed):
    """The names of `count` faults, in their order. Nine or more hold every kind."""
    chance = random.Random(seed)
    rest = [name for name, share in SHARES.items() for _ in range(share - 1)]
    deck = []
    while len(deck) < count:
        deck += [*SHARES, *chance.sample(rest, len(rest))]
    return chance.sample(deck[:count], count)


class Victim:
    """A job's worker, started again whenever a fault ends it, on either client and one or two threads."""

    def __init__(self, job, broker, relay, seed):
        self._job, self._broker, self._relay, self._chance = job, broker, relay, random.Random(seed)
        self._start()
        wait_until(lambda: self.worker.get("/readyz")[0] == 200, 5 * PATIENCE)  # it may have to compile

    def suffer(self, fault):
        self._pause(1)  # so that it lands anywhere between two snapshots
        assert self.worker.process.poll() is None, "the worker exited by itself"
        getattr(self, fault)()
        self._await_reading()

    def kill(self):
        self.worker.kill()
        self._start()

    def kill_while_starting(self):
        self.kill()
        self._pause(3)
        self.kill()

    def kill_in_mid_write(self):
        """The broker gets the write after the process that sent it has gone, and before the next one looks.

        A write that lands later still is the manual's exception, and would rightly be repeated.
        """
        self._relay.write_held.clear()
        self._relay.writes_pass.clear()
        assert self._relay.write_held.wait(PATIENCE), "the worker wrote nothing"
        self.worker.kill()
        self._pause(2)
        self._relay.writes_pass.set()
        wait_until(lambda: not self._relay.unfinished, PATIENCE)
        self._start()

    def freeze(self):
        self.worker.process.send_signal(signal.SIGSTOP)
        self._pause(15 if self._chance.random() < 0.05 else 1)
        self.worker.process.send_signal(signal.SIGCONT)

    def cut(self):
        self._relay.cut()
        self._pause(1)
        self._relay.down = False

    def full_disk(self):
        """Its files may not grow past a limit, which leaves room for its log but not for a snapshot."""
        limit = len(self.worker.log) + self._chance.randrange(20_000, 200_000)
        resource.prlimit(self.worker.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        last = json_lines(self.worker.finish(1, PATIENCE))[-1]["message"]
        assert "disk is full" in last, "the worker did not name the full disk"
        self._start()

    def restart_broker(self):
        self._broker.stop()
        self._broker.start()

    def reload(self):
        starts = self.worker.log.count("with state in")
        self.worker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.worker.log.count("with state in") > starts, PATIENCE)

    def terminate(self):
        self.worker.process.terminate()
        self.worker.finish(0, PATIENCE)
        self._start()

    def _start(self):
        client = self._chance.choice(["kafka-python", "librdkafka"])
        workers = self._chance.choice([1, 1, 2])
        self.worker = self._job.start(brokers=self._relay.address, client=client, workers=workers)

    def _await_reading(self):
        wait_until(lambda: self.worker.get("/readyz")[0] == 200, PATIENCE)
        read = self.worker.metric("readings")
        wait_until(lambda: self.worker.metric("readings") > read, PATIENCE)

    def _pause(self, longest):
        time.sleep(self._chance.uniform(0, longest))
