import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofi_gym.market import bucket_imbalance, ewma_imbalance, read_trades, vpin


def test_small_cases():
    first = 1 - np.exp(-0.3)
    assert ewma_imbalance([3, -1], 0.1) == pytest.approx([first, np.exp(-0.1) * (first + 1) - 1])
    assert ewma_imbalance([3, -1], 0.1, step=2) == pytest.approx([0, 1 - np.exp(-0.2), np.exp(-0.1) * (first + 1) - 1])
    assert bucket_imbalance([5, -2, 1, 1], 2).tolist() == [1, 1, 0, 0]
    assert vpin([5, -2, 1, 1], 2, window=2).tolist() == [1, 0.5, 0]
    assert len(vpin([5], 2, window=9)) == 0


@given(
    st.lists(st.integers(-400, 400), min_size=1, max_size=40), st.integers(0, 39), st.sampled_from([0.125, 0.5, 0.75])
)
def test_splitting_a_trade_changes_nothing(volumes, place, share):
    k = place % len(volumes)
    split = [*volumes[:k], volumes[k] * share, volumes[k] * (1 - share), *volumes[k + 1 :]]
    assert np.delete(ewma_imbalance(split, 0.01), k) == pytest.approx(ewma_imbalance(volumes, 0.01), abs=1e-12)
    for measure in (
        lambda v: ewma_imbalance(v, 0.01, step=37),
        lambda v: bucket_imbalance(v, 50),
        lambda v: vpin(v, 50, 3),
    ):
        assert measure(split) == pytest.approx(measure(volumes), abs=1e-12)


def test_absurd_sizes_are_refused():
    with pytest.raises(ValueError, match="limit"):
        bucket_imbalance([1e6], 1e-9)


def test_the_amzn_day(samples):
    tape = read_trades(sorted(samples.glob("AMZN*")))
    ewma, buckets, toxicity = (ewma_imbalance(tape, 30 / 810_755), bucket_imbalance(tape, 2000), vpin(tape, 2000, 20))
    # 28-digit decimal arithmetic gives the same three values.
    assert [ewma[-1], ewma.min(), ewma.max()] == pytest.approx([-0.05419078, -0.47970438, 0.45772181], abs=1e-8)
    assert ewma_imbalance(tape, 100 / 810_755)[-1] == pytest.approx(0.17906645, abs=1e-8)
    assert len(buckets) == 405 and buckets[:3] == pytest.approx([0.953, 0.800, -0.056])
    assert toxicity[[0, -1]] == pytest.approx([0.36855, 0.50080])
