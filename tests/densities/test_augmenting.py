import numpy as np
import pytest
from scipy import integrate, stats

import pboxgp as pb


def excess(x):
    return np.where(np.abs(x) > 1.959963984540054, np.maximum(stats.norm.pdf(x, 1.2, 2.5) - stats.norm.pdf(x), 0), 0)


@pytest.fixture(scope="module")
def two_sided():
    return pb.Augmenting(pb.Normal(0, 1), stats.norm(1.2, 2.5))


def test_against_quadrature(two_sided):
    x = np.linspace(-20, 25, 900_001)
    share = integrate.trapezoid(excess(x), x)
    density = excess(x) / share
    mean = integrate.trapezoid(x * density, x)
    assert two_sided.share == pytest.approx(share, rel=1e-4)
    assert two_sided.mean == pytest.approx(mean, rel=1e-4)
    assert two_sided.std == pytest.approx(np.sqrt(integrate.trapezoid((x - mean) ** 2 * density, x)), rel=1e-4)
    np.testing.assert_allclose(two_sided.pdf(x[::1000]), density[::1000], rtol=1e-4, atol=1e-15)
    totals = integrate.cumulative_trapezoid(density, x, initial=0)
    np.testing.assert_allclose(two_sided.cdf(x[::1000]), totals[::1000], atol=1e-4)


def test_quantiles_invert_the_cdf_and_skip_the_served_range(two_sided):
    levels = np.linspace(0.001, 0.999, 41)
    np.testing.assert_allclose(two_sided.cdf(two_sided.quantile(levels)), levels, atol=1e-10)
    assert np.abs(two_sided.sample(500, seed=0)).min() > 1.9599
    assert two_sided.quantile([0, 1]).tolist() == [-np.inf, np.inf]


def test_a_shifted_uniform_is_augmented_by_the_new_part():
    found = pb.Augmenting(pb.Uniform(1, 2), pb.Uniform(1.5, 2.5))
    assert found.share == pytest.approx(0.5)
    np.testing.assert_allclose(found.quantile([0, 0.5, 1]), [2, 2.25, 2.5])
    assert found.std == pytest.approx(0.5 / np.sqrt(12))
    assert pb.Augmenting([pb.Uniform(1, 2), pb.Uniform(2.25, 3.25)], pb.Uniform(1.5, 2.5)).share == pytest.approx(0.25)


def test_conversions(two_sided):
    import torch

    level, height, x = two_sided.cdf(3.0), two_sided.pdf(3.0), torch.tensor(3.0, dtype=torch.float64)
    assert two_sided.to_scipy().cdf(3.0) == pytest.approx(level)
    assert two_sided.to_openturns().computeCDF(3.0) == pytest.approx(level)
    assert two_sided.to_openturns().getMean()[0] == pytest.approx(two_sided.mean)
    assert two_sided.to_chaospy().fwd(3.0) == pytest.approx(level)
    assert two_sided.to_torch().log_prob(x).exp().item() == pytest.approx(height)


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [(pb.Normal(0, 1), pb.Normal(0, 0.5), "does not exist"), (3.0, pb.Normal(0, 1), "must be a distribution")],
)
def test_refusals(before, after, words):
    with pytest.raises(pb.InputError, match=words):
        pb.Augmenting(before, after)
