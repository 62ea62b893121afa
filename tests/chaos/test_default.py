import numpy as np
import pytest

import pboxgp as pb
from pboxgp import examples
from pboxgp.surrogates.chaos import ChaosSurrogate


def test_a_polynomial_gets_the_expansion():
    problem = examples.sum_of_squares()
    result = pb.moment_bounds(problem, budget=40)
    assert isinstance(result.surrogate, ChaosSurrogate)
    assert tuple(result.std) == pytest.approx(problem.reference["std"], rel=1e-3)


def test_a_bump_gets_kriging():
    problem = pb.Problem({"x": pb.Normal((0, 1), 1)}, lambda x: 1 / (1 + x**2) - 0.2)
    assert not isinstance(pb.moment_bounds(problem, budget=20, tol=0).surrogate, ChaosSurrogate)


def test_a_good_cheap_model_gets_co_kriging():
    assert "Co-Kriging" in repr(
        pb.moment_bounds(examples.two_fidelity_sine(), budget=10, low_budget=30, tol=0, alphas=[0]).surrogate
    )


def test_many_runs_get_the_expansion_and_a_note():
    x, y, noise = np.random.default_rng(0).normal(0, 1.5, (3, 6000))
    problem = pb.Problem({"x": pb.Normal((0, 0.5), 1), "y": pb.Normal(0, 1)}, None)
    result = pb.moment_bounds(problem, runs={"x": x, "y": y, "output": np.sin(x) + y**2 + 0.01 * noise}, tol=0)
    assert isinstance(result.surrogate, ChaosSurrogate)
    assert any("more than 2,000 runs" in note for note in result.notes)
    assert tuple(result.mean) == pytest.approx([1, 1 + np.sin(0.5) * np.exp(-0.5)], abs=2e-3)
