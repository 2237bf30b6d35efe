"""Comparing a topic with that of an unbroken run."""

import json
from collections import Counter, defaultdict


def differences(found, expected):
    """What is wrong with the messages `found`, in words. Each key's must also be in the same order."""
    if not expected:
        return ["the unbroken run wrote nothing, so nothing was checked"]
    have, want = Counter(found), Counter(expected)
    wrong = {
        "missing": want - have,
        "repeated": Counter({message: n for message, n in (have - want).items() if message in want}),
        "not in the unbroken run": Counter(
            {message: n for message, n in have.items() if message not in want}
        ),
    }
    faults = [
        f"{some.total()} {how}, such as {next(iter(some)).decode()}" for how, some in wrong.items() if some
    ]
    if not faults and _by_key(found) != _by_key(expected):
        return ["a key's messages are in another order"]
    return faults


def _by_key(messages):
    """Records of rejections have no key, and those of different partitions come in no fixed order."""
    grouped = defaultdict(list)
    for message in messages:
        if key := json.loads(message).get("key"):
            grouped[key].append(message)
    return grouped
