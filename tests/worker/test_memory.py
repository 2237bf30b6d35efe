import platform
import subprocess
import sys

import pytest

from tests.support.commands import environment

TWO_SNAPSHOTS = """
import resource
from cpd_flow.worker.lifecycle import memory
memory.tune()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    shards = [b"x" * 2_000_000 for _ in range(64)]
    del shards
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
@pytest.mark.parametrize(("env", "kept"), [({}, True), ({"MALLOC_TRIM_THRESHOLD_": "131072"}, False)])
def test_a_snapshots_memory_is_kept_for_the_next_unless_told_otherwise(env, kept):
    output = subprocess.check_output([sys.executable, "-c", TWO_SNAPSHOTS], env=environment(**env))
    first, second = map(int, output.split())
    assert (second < first / 10) == kept
