import numpy as np
import pytest

from scfa.fitting.alignment import align, best_order


@pytest.mark.parametrize("sources", [2, 3, 7])
def test_shuffled_bins_are_put_back_in_one_order(sources):
    random = np.random.default_rng(0)
    powers = random.exponential(size=(60, sources)) ** 2 * random.uniform(0.3, 1, (129, 60, sources))
    shuffle = np.array([random.permutation(sources) for _ in range(129)])
    shuffle[::3] = np.arange(sources)
    shares = np.take_along_axis(powers / powers.sum(2, keepdims=True), shuffle[:, None], 2)
    # A third of the bins start in the right order, and no direction says anything.
    result = np.take_along_axis(shuffle, align(shares, np.linspace(0, 8000, 129), np.zeros((129, sources, sources))), 1)
    assert (result == result[0]).all()


def test_best_order_is_not_greedy():
    assert best_order(np.array([[9.0, 8], [7, 0]])).tolist() == [1, 0]
