"""A second worker, with a state directory of its own, is told of."""

import pytest

from tests.support.topics import wait_until

WARNING = "ANOTHER WORKER IS READING"


@pytest.mark.usually_on("librdkafka")
def test_two_workers_in_one_group_are_warned_of_and_a_successor_is_not(new_job, tmp_path):
    job = new_job(forked=False)  # forks would all sign their commits alike
    job.send([("a", 1.0)] * 10)
    first = job.start().ready()
    wait_until(lambda: job.topics.committed(job.group) == 10)
    both = first, job.start(state_dir=tmp_path / "second").ready()
    warned = wait_until(lambda: [worker for worker in both if WARNING in worker.log])[0]
    assert warned.metric("other_worker") == 1
    for worker in both:
        worker.stop()

    successor = job.start().ready()
    for offset in (20, 30):  # each takes a commit, and so a few seconds
        job.send([("a", 1.0)] * 10)
        wait_until(lambda offset=offset: job.topics.committed(job.group) == offset)
    assert successor.metric("other_worker") == 0 and WARNING not in successor.stop()
