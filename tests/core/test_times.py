import math
from itertools import product

import numpy as np
import pytest

from cpd_flow.core.times import LATEST, BadTimestamp, all_to_seconds, to_seconds

BOUNDS = [LATEST * unit for unit in (1.0, 1e3, 1e6, 1e9)]
NUMBERS = [0.0, -1.0, -1e12, 1.7e9, 1.7e12, 1.7e15, 1.7e18, math.nan, math.inf, *BOUNDS]
NUMBERS += [math.nextafter(bound, 0) for bound in BOUNDS]


def test_epoch_numbers_mean_the_same_together_as_alone():
    for pair in product(NUMBERS, repeat=2):
        try:
            alone = [to_seconds(number) for number in pair]
        except BadTimestamp:
            with pytest.raises(BadTimestamp):
                all_to_seconds(pair)
        else:
            np.testing.assert_array_equal(all_to_seconds(pair), alone)
    assert len(all_to_seconds([])) == 0
