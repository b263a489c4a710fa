import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from scfa.spectra.spans import bridged, runs, split_at_minima

MASKS = st.lists(st.booleans(), min_size=1, max_size=80).map(np.array)


def covered(spans, length):
    return sum((np.isin(np.arange(length), range(*span)) for span in spans), np.zeros(length, int))


@given(MASKS, st.integers(0, 5))
def test_bridging_closes_the_short_gaps_and_no_others(mask, longest):
    spans, expected = runs(mask), mask.copy()
    for stop, start in zip(spans[:-1, 1], spans[1:, 0], strict=True):
        expected[stop:start] = start - stop <= longest
    np.testing.assert_array_equal(covered(bridged(spans, longest), len(mask)), expected)


@given(st.integers(1, 200), st.integers(3, 40), st.integers(0, 99))
def test_splitting_keeps_every_place_and_leaves_neither_a_long_part_nor_a_scrap(length, longest, seed):
    parts = split_at_minima([[0, length]], np.random.default_rng(seed).random(length), longest)
    assert parts == sorted(parts)
    assert (covered(parts, length) == 1).all()
    assert all(min(longest // 3, length) <= stop - start <= longest for start, stop in parts)


def test_a_span_is_cut_where_the_level_is_lowest():
    assert split_at_minima([[2, 18]], abs(np.arange(20) - 11), 12) == [(2, 11), (11, 18)]
