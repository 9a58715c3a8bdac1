import time

import numpy as np
import pytest

from benchmarks.cost.meters import metered


def test_sees_memory_that_is_freed_before_the_call_returns():
    def hold():
        block = np.ones(100_000_000, np.uint8)
        time.sleep(0.3)
        return block.size

    value, cost = metered(hold)
    assert cost.megabytes == pytest.approx(value / 1e6, rel=0.2)
