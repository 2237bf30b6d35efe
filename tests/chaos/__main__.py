"""Deal faults to a worker of mixed methods, and compare its output with that of an unbroken run.

Then deal a quarter as many to a worker of pools, whose events must never repeat or contradict one another.
It starts a broker of its own, and needs Linux. The seed fixes the readings and the order of the faults;
where each one lands also depends on the machine. After a failure, the logs and the state are kept.
"""

import argparse
import json
import math
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from tests.chaos import fleet
from tests.chaos.faults import SHARES, Victim, deal
from tests.chaos.verdict import differences
from tests.support import broker as brokers
from tests.support.commands import Job, json_lines
from tests.support.pools import contradictions
from tests.support.relay import Relay
from tests.support.topics import Topics

OUTPUTS = ("output_topic", "summary_topic", "rejected_topic")


def new_job(topics, directory, config=None, **options):
    (directory / "config.toml").write_text(config or fleet.config())
    options |= {name: topics.create() for name in OUTPUTS[1:]}
    options |= {"config": directory / "config.toml", "epsilon": None, "window": None, "log_format": "json"}
    return Job(topics, directory, "librdkafka", snapshot_interval="1s", **options)


def torment(job, rounds, broker, faults, seed, minutes):
    began, dealt = time.monotonic(), Counter()
    with Relay(broker.address) as relay:
        feed = fleet.Feed(job, rounds)
        victim = Victim(job, broker, relay, seed)
        for number, fault in enumerate(faults, 1):
            print(f"{time.monotonic() - began:5.0f} s  {number:3}  {fault.replace('_', ' ')}", flush=True)
            victim.suffer(fault)
            dealt[fault] += 1
            if time.monotonic() - began > 60 * minutes:
                break
        feed.stop()
        victim.worker.kill()
    job.start(until_end=True).finish(seconds=600)
    print(f"\n{dealt.total()} faults: " + ", ".join(f"{n} {name}" for name, n in dealt.most_common()))
    replays = sum("skipping messages" in worker.log for worker in job.workers)
    print(f"{feed.sent:,} messages read by {len(job.workers)} processes, of which {replays} skipped repeats")


def judge(job, unbroken):
    """Everything that is wrong, in words."""
    wrong = []
    for name in OUTPUTS:
        found, expected = (one.topics.read(one.options[name]) for one in (job, unbroken))
        print(f"{name}: {len(found):,} messages, and {len(expected):,} from an unbroken run")
        wrong += [f"{name}: {difference}" for difference in differences(found, expected)]
    heard = {event["key"].rpartition("-")[0] for event in unbroken.events()}
    wrong += [f"no {kind} sensor raised an event" for kind in fleet.SETTINGS if kind not in heard]
    for worker in job.workers:
        try:
            json_lines(worker.log)
        except json.JSONDecodeError as error:
            wrong.append(f"a line of a log is not JSON: {error.doc}")
    return wrong


def run(directory, faults, seed, minutes):
    (directory / "kafka").mkdir()
    with ExitStack() as stack:
        broker = stack.enter_context(brokers.Broker(directory / "kafka"))
        topics = Topics(broker.address)
        job = new_job(topics, directory, partitions=4)
        unbroken = new_job(topics, directory, topic=job.topic)
        stack.callback(lambda: [worker.kill() for worker in job.workers + unbroken.workers])
        if wrong := survive(job, fleet.rounds(seed), broker, deal(faults, seed), seed, minutes):
            return wrong
        unbroken.start(until_end=True).finish(seconds=600)
        if wrong := judge(job, unbroken):
            return wrong
        pools = new_job(topics, directory, fleet.POOL_CONFIG, partitions=4)
        stack.callback(lambda: [worker.kill() for worker in pools.workers])
        some = deal(max(len(SHARES), faults // 4), seed)
        return survive(pools, fleet.pool_rounds(seed), broker, some, seed, minutes / 4) or judge_pools(pools)


def survive(job, *torments):
    try:
        torment(job, *torments)
    except (AssertionError, subprocess.TimeoutExpired) as error:
        last_lines = "\n".join(job.workers[-1].log.splitlines()[-10:])
        return [*str(error).splitlines()[:1], f"The worker's log ends:\n{last_lines}"]
    return []


def judge_pools(job):
    events = job.events()
    print(f"pools: {len(events):,} events")
    return contradictions(events) if events else ["no pool raised an event"]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="how many to deal (default 200)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=math.inf, help="deal no more after this long")
    arguments = parser.parse_args()
    if reason := brokers.why_not() or (not hasattr(resource, "prlimit") and "it needs Linux's prlimit"):
        sys.exit(reason)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="cpd-flow-chaos-"))
    if wrong := run(directory, arguments.faults, arguments.seed, arguments.minutes):
        sys.exit("\n".join(["FAILED", *wrong, f"The logs and the state are in {directory}"]))
    shutil.rmtree(directory)
    print(
        "PASSED: the output is that of an unbroken run, byte for byte, and pools never went back on an event"
    )


if __name__ == "__main__":
    main()
