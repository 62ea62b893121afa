import numpy as np
import pytest
from scipy import optimize

from pboxgp.numerics.quadrature import bisect, gauss_hermite, gauss_legendre, least_variance


def test_gauss_rules():
    nodes, weights = gauss_hermite()
    assert (nodes**4 @ weights, np.exp(nodes) @ weights) == pytest.approx((3, np.exp(0.5)), rel=1e-10)
    nodes, weights = gauss_legendre()
    assert np.exp(nodes) @ weights == pytest.approx(np.e - 1, rel=1e-13)


def test_bisection_ends_on_the_side_that_holds():
    squares = np.array([2.0, 3.0])
    roots = bisect(lambda x: x**2 <= squares, np.zeros(2), np.full(2, 5.0))
    assert (roots**2 <= squares).all() and roots == pytest.approx(np.sqrt(squares), rel=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_the_least_variance_is_that_of_an_optimiser(seed):
    rng = np.random.default_rng(seed)
    low, weights = rng.normal(size=7), rng.dirichlet(np.ones(7))
    high = low + rng.uniform(0, 2, 7)
    best = optimize.minimize(lambda x: (x - x @ weights) ** 2 @ weights, low, bounds=np.c_[low, high], tol=1e-13)
    assert least_variance(low[None], high[None], weights)[0][0] == pytest.approx(best.fun, abs=1e-8)
