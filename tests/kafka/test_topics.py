"""What the worker makes of the topics that it is given."""

import pytest

from tests.support.flows import stepping
from tests.support.topics import wait_until

FOR_EVER = {"retention.ms": "-1"}  # the broker would soon delete records with old timestamps


@pytest.mark.usually_on("kafka-python")
@pytest.mark.real_identities
def test_a_topic_made_anew_and_backfilled_gets_other_noise(new_job, topics):
    """With the same noise, two nearly equal backfills would show just where they differ."""
    readings = [
        (key, {"value": value, "timestamp": 1_700_000_000 + number})
        for number, (key, value) in enumerate(stepping(20, 700, every=400))
    ]

    def published(topic):
        job = new_job(topic=topic)
        job.run()
        return sorted(
            (e["key"], e["type"], e["detected_index"], e.get("index"), e["id"]) for e in job.events()
        )

    def filled(topic):
        topics.send(topic, readings, producer=topics.producer(), timestamp=1_700_000_000_000)
        return topic

    topic = filled(topics.create(**FOR_EVER))
    old = published(topic)
    assert len(old) >= 30 and published(topic) == old

    topics.admin.delete_topics([topic])[topic].result(30)
    wait_until(lambda: topic not in topics.admin.list_topics(timeout=10).topics)
    new = published(filled(topics.create(name=topic, **FOR_EVER)))
    assert not {event[-1] for event in old} & {event[-1] for event in new}
    assert len({event[:-1] for event in new} - {event[:-1] for event in old}) >= 10


def test_a_compacted_topic_is_refused_for_rejections_before_anything_is_read(new_job, topics):
    compacted = topics.create(**{"cleanup.policy": "compact"})
    log = new_job(rejected_topic=compacted).run(1)
    assert f"cannot write to topic '{compacted}': it is compacted" in log and "with state in" not in log
