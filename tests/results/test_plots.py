import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import pboxgp as pb


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def drawn(axes):
    """Rendering is what trips over a name that reads as a broken formula."""
    axes = list(np.ravel(axes))
    axes[0].figure.canvas.draw()
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    return axes


def test_a_plot_is_labelled_and_takes_axes(result):
    assert all("cost_" in ax.get_xlabel() and not ax.get_title("right") for ax in drawn(result.plot()))
    ax = pyplot.subplots()[1]
    assert drawn(result.plot(ax=ax)) == [ax]


@pytest.mark.parametrize("name", ["moments", "fuzzy moments"])
def test_the_moments_take_a_pair_of_axes(results, name):
    result = results[name]
    for ax, bounds in zip(drawn(result.plot(pyplot.subplots(2)[1])), (result.mean, result.std), strict=True):
        assert list(ax.lines[0].get_xdata()[[0, -1]]) == list(bounds)
    with pytest.raises(pb.InputError, match="a pair"):
        result.plot(pyplot.subplots(3)[1])


def test_a_curve_and_a_surface_over_parameters(results):
    (ax,) = drawn(results["moments"].plot_over("shift"))
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, 0.5 + 2 * x, atol=0.005)
    assert drawn(results["failure"].plot_over("shift"))[0].get_yscale() == "log"
    assert drawn(results["moments"].plot_over("shift", "x.std", of="std"))[0].get_ylabel() == "x.std"
    for result, names in ((results["moments"], ["shift", "shift"]), (results["fuzzy moments"].cut(1), ["shift"])):
        with pytest.raises(pb.InputError, match="different parameters that each have a range"):
            result.plot_over(*names)


def test_a_doubtful_answer_does_not_look_certain(heavy):
    assert drawn(heavy.plot())[0].get_title("right") == "error unbounded"
    problem = pb.Problem({"x": pb.Normal(0, 1)}, lambda x: x)
    with pytest.warns(pb.ConvergenceWarning):
        cdf = pb.cdf_bounds(problem, pb.DoubleLoop(), budget=32)
        never = pb.failure_bounds(problem, pb.DoubleLoop(), threshold=-20, budget=1000)
    (ax,) = drawn(cdf.plot())
    assert ax.get_title("right") == "not converged"
    assert "95 % error" in [text.get_text() for text in ax.get_legend().texts]
    assert list(drawn(never.plot())[0].dataLim.intervalx) == [0, never.probability.upper_error]
