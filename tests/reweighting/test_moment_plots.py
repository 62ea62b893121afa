import numpy as np
import pytest

import pboxgp as pb


def test_moment_curves_and_surfaces_cost_no_runs():
    from matplotlib.figure import Figure

    calls = []
    problem = pb.Problem({"x": pb.Normal((0, 1), (1, 2))}, lambda x: calls.append(len(x)) or x**2)
    result = pb.moment_bounds(problem, pb.Reweighting(), tol=0.02)
    curve, surface = Figure().subplots(1, 2)
    means, values = result.plot_over("x.mean", ax=curve).lines[0].get_data()
    assert values == pytest.approx(np.square(means) + 1.5**2, rel=2e-3)
    assert result.plot_over("x.mean", "x.std", of="std", ax=surface).get_ylabel() == "x.std"
    assert sum(calls) == result.calls.high
