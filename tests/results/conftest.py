"""Results for one sum of normals, whose every answer is known: x + 2 shift + noise, with std hypot(x.std, 1)."""

import numpy as np
import pytest

import pboxgp as pb

NAME = "<b>$cost_$&"


def problem(shift):
    inputs = {"x": pb.Normal((0, 1), (0.5, 1)), "shift": shift, "noise": pb.Normal(0, 1)}
    return pb.Problem(inputs, lambda x, shift, noise: {NAME: x + 2 * shift + noise})


@pytest.fixture(scope="session")
def results():
    found, runs = {}, None
    for kind, shift in (("", pb.Interval(0, 1)), ("fuzzy ", pb.Fuzzy(0, 0.25, 1))):
        options = {"alphas": [0, 0.5, 1], "runs": runs}
        found[kind + "moments"] = pb.moment_bounds(problem(shift), pb.Kriging(), **options)
        runs = options["runs"] = found["moments"].runs
        found[kind + "failure"] = pb.failure_bounds(problem(shift), pb.Kriging(), threshold=5, fails="above", **options)
        found[kind + "cdf"] = pb.cdf_bounds(problem(shift), pb.DoubleLoop(), alphas=[0, 0.5, 1], tol=0.02)
    return found


@pytest.fixture(params=["moments", "failure", "cdf", "fuzzy moments", "fuzzy failure", "fuzzy cdf"])
def result(request, results):
    return results[request.param]


@pytest.fixture(scope="session")
def heavy():
    with pytest.warns(pb.ConvergenceWarning):
        problem = pb.Problem({"u": pb.Uniform(0, 1)}, lambda u: np.tan(np.pi * (u - 0.5)))
        return pb.moment_bounds(problem, pb.DoubleLoop(), budget=20_000)
