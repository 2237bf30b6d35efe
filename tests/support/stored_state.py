"""The readings behind the fixtures state-1 and state-2, which are never written again."""

from pathlib import Path

from tests.support.commands import Job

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
