import numpy as np
import pytest

from wingbeat.demography.analysis.inclusion import total_abundance


@pytest.mark.parametrize("dtype", ["int32", "int64", "float32"])
@pytest.mark.parametrize("most", [1, 1000, 2**31 - 1])
@pytest.mark.parametrize("empty", [[], [1], [0, 1, 2]])
def test_totals_are_the_plain_sums_however_many_the_birds(dtype, most, empty):
    draws = np.random.default_rng(most).integers(0, most, (3, 7, 5), endpoint=True).astype(dtype)
    draws[empty] = 0
    plain = [sum(int(birds) for birds in draws[..., draw].flat) for draw in range(5)]
    assert total_abundance(draws).tolist() == plain
