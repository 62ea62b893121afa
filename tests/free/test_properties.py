"""Properties of propagation, on seeded random models and p-boxes."""

import numpy as np
import pytest
from scipy import stats

import pboxgp as pb
from pboxgp import IntervalMonteCarlo, Slicing, TwoLevelPCE

METHODS = [None, IntervalMonteCarlo(), Slicing(12), TwoLevelPCE()]
pytestmark = [
    pytest.mark.parametrize("method", METHODS, ids=["default", "sampling", "slicing", "two-level"]),
    pytest.mark.filterwarnings("ignore::pboxgp.ConvergenceWarning"),
]


def budget_for(method):
    return 200_000 if isinstance(method, IntervalMonteCarlo | Slicing) else 25


def random_model(rng):
    weights = rng.normal(size=(3, 3)) * (np.add.outer(range(3), range(3)) < 4)
    return lambda x, y: np.polynomial.polynomial.polyval2d(x, y, weights)


def random_box(rng, kind):
    if kind == 0:
        return pb.PBox.from_intervals(np.sort(rng.normal(size=(4, 2))), rng.random(4))
    if kind == 1:
        return pb.PBox.envelope(pb.Normal(rng.normal(), 0.5), pb.Uniform(-1, rng.random()))
    return pb.PBox.from_moments(mean=rng.uniform(-0.5, 0.5), std=0.4, lower=-2, upper=2)


def member_sample(box, rng, levels):
    """Quantiles of a distribution that weaves between the edges."""
    left, right = box.quantile(np.sort(levels))
    share = np.clip(0.5 + np.sin(rng.uniform(0, 15) * np.sort(levels) + rng.uniform(0, 7)), 0, 1)
    return np.maximum.accumulate(left + share * (right - left))[levels.argsort().argsort()]


@pytest.mark.parametrize("seed", range(3))
def test_edges_are_ordered_and_hold_every_member(method, seed):
    rng = np.random.default_rng(seed)
    model, boxes = random_model(rng), {"x": random_box(rng, seed), "y": random_box(rng, (seed + 1) % 3)}
    result = pb.cdf_bounds(pb.Problem(boxes, model), method, tol=0.02, budget=budget_for(method))
    levels = stats.qmc.Sobol(2, rng=seed).random(2**13).T
    for _ in range(5):
        outputs = np.sort(
            model(*(member_sample(box, rng, row) for box, row in zip(boxes.values(), levels, strict=True)))
        )
        y = outputs[::64]
        slack, cdf = result.shift + 1e-6, np.searchsorted(outputs, y, side="right") / len(outputs)
        lower, upper = result.cdf(y)
        assert (np.diff([lower, upper]) >= 0).all() and (lower <= upper).all()
        assert (result.cdf(y - slack)[0] - result.error - 0.005 <= cdf).all()
        assert (cdf <= result.cdf(y + slack)[1] + result.error + 0.005).all()
        assert (
            result.mean.lower - result.mean.lower_error <= outputs.mean() <= result.mean.upper + result.mean.upper_error
        )


def test_a_parametric_answer_lies_inside_the_free_one(method):
    rng = np.random.default_rng(METHODS.index(method))
    model = random_model(rng)
    inputs = {
        "x": pb.Normal(tuple(np.sort(rng.normal(size=2))), (0.5, 0.8)),
        "y": pb.Uniform((-1, 0), 1 + rng.random()),
    }
    inner = pb.moment_bounds(pb.Problem(inputs, model))
    freed = {name: pb.PBox.envelope(each) for name, each in inputs.items()}
    outer = pb.moment_bounds(pb.Problem(freed, model), method, tol=0.05, budget=budget_for(method))
    for narrow, wide in ((inner.mean, outer.mean), (inner.std, outer.std)):
        assert wide.lower - wide.lower_error <= narrow.lower + narrow.lower_error
        assert narrow.upper - narrow.upper_error <= wide.upper + wide.upper_error
