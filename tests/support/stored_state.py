"""The readings behind the stored-state fixtures.

`python -m tests.support.stored_state` writes fixtures for a new format. Those of released formats are never
written again.
"""

import json
import shutil
import tempfile
from pathlib import Path

from cpd_flow.worker.state_directory import FORMAT
from tests.support.broker import Broker
from tests.support.commands import Job
from tests.support.topics import Topics

FIXTURES = Path(__file__).parents[1] / "fixtures"
TOPIC = "cpd-flow-stored-state"
CUTS = {"pending": 361, "full": 250, "filling": 33, "trend-half-pair": 291}
CUTS_BY_FORMAT = {1: CUTS, 2: CUTS | {"adaptive": 283}}


def messages(key):
    wiggle = [(i * 37 % 101) / 101 for i in range(700)]
    values = [
        w + (i >= 300) * (3 * (i - 300) if key.startswith("trend") else 5) for i, w in enumerate(wiggle)
    ]
    return [(key, {"value": value, "timestamp": 1_772_323_200 + i}) for i, value in enumerate(values)]


def job_with_first_part(topics, directory, version=1):
    topics.renew(TOPIC)
    config = Path(directory) / "config.toml"
    tables = [("trend-*", 'watch = "trend"'), ("adaptive", 'method = "adaptive"')][:version]
    config.write_text("".join(f'[[sensors]]\nmatch = "{key}"\n{own}\nepsilon = 9\n' for key, own in tables))
    job = Job(topics, directory, "kafka-python", topic=TOPIC, config=config, epsilon=3)
    job.send([message for key, cut in CUTS_BY_FORMAT[version].items() for message in messages(key)[:cut]])
    return job


def send_second_part(job, version=1):
    job.send([message for key, cut in CUTS_BY_FORMAT[version].items() for message in messages(key)[cut:]])


def main():
    with tempfile.TemporaryDirectory() as directory, Broker(directory) as broker:
        job = job_with_first_part(Topics(broker.address), directory, FORMAT)
        job.run()
        assert [(event["key"], event["type"]) for event in job.events()] == [("pending", "alarm")], (
            job.events()
        )
        # The test makes the topic again, under a new id.
        shutil.copytree(job.state, FIXTURES / f"state-{FORMAT}", ignore=shutil.ignore_patterns("topics.json"))
        send_second_part(job, FORMAT)
        job.run()
        events = sorted(job.events()[1:], key=lambda event: event["key"])
        (FIXTURES / f"state-{FORMAT}-events.json").write_text(json.dumps(events, indent=1) + "\n")


if __name__ == "__main__":
    main()
