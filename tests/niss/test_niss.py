import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import pboxgp as pb
from pboxgp import examples
from pboxgp.methods.niss import NISS

pytestmark = pytest.mark.filterwarnings("ignore::pboxgp.ConvergenceWarning")

INPUTS = {"x": pb.Normal((-0.3, 0.3), (0.8, 1.2)), "y": pb.Interval(-0.5, 0.5), "z": pb.Interval(0, 0.6)}


def margin(x, y, z):
    return 1.2 - x - y - z


def chance(mean=0.0, std=1.0, y=None, z=None):
    """The exact probability, averaged over the intervals that are not given."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    if y is None:
        return sum(w / 2 * chance(mean, std, node / 2, z) for node, w in zip(nodes, weights, strict=True))
    if z is None:
        return sum(w / 2 * chance(mean, std, y, 0.3 + 0.3 * node) for node, w in zip(nodes, weights, strict=True))
    return stats.norm.sf(1.2 - y - z, mean, std)


def exact(component):
    keys = [name.removeprefix("x.") for name in component.names]
    grids = dict(zip(keys, np.meshgrid(*component.grids, indexing="ij"), strict=True))
    lower = sum(chance(**{key: grid}) - chance() for key, grid in grids.items()) if len(keys) == 2 else 0
    return chance(**grids) - lower - chance()


@pytest.fixture(scope="module")
def result():
    return pb.failure_bounds(pb.Problem(INPUTS, margin), NISS(), budget=150_000, tol=0)


def test_bounds(result):
    truth, found = [chance(-0.3, 0.8, -0.5, 0), chance(0.3, 0.8, 0.5, 0.6)], result.probability
    assert found.lower == pytest.approx(truth[0], abs=found.lower_error) and found.lower_error < 0.1 * truth[0]
    assert found.upper == pytest.approx(truth[1], abs=found.upper_error) and found.upper_error < 0.01
    assert result.at({"x.mean": 0.1, "y": 0.2}) == pytest.approx(chance(0.1, 1, 0.2, 0.3), rel=0.01)
    assert result.runs["y"].min() >= -0.5 and result.runs["y"].max() <= 0.5


def test_every_component_lies_in_its_band(result):
    assert result.constant == pytest.approx(chance(), abs=result.constant_error) and len(result.components) == 10
    held = []
    for component in result.components.values():
        misses = np.abs(component.values - exact(component))
        held.append(np.mean(misses <= component.errors + 2e-4))
        assert misses.max() < 0.01 and component.errors.max() < 0.015
    assert np.mean(held) > 0.85


def test_indices_and_truncation(result):
    variances = {key: exact(each).var() for key, each in result.components.items()}
    assert result.indices == pytest.approx({k: v / sum(variances.values()) for k, v in variances.items()}, abs=0.01)
    assert all(each.kept == (each.index >= 0.01) for each in result.components.values())
    assert result.expansion_bounds.upper == pytest.approx(result.probability.upper, rel=0.1)
    few = pb.failure_bounds(
        pb.Problem(INPUTS, margin), NISS(least_index=1, explained=0.7), budget=0, runs=result.runs, tol=0
    )
    kept = [each.index for each in few.components.values() if each.kept]
    assert sum(kept[:-1]) < 0.7 <= sum(kept)


def test_the_result_travels_and_draws(result):
    from matplotlib.figure import Figure

    again = pickle.loads(pickle.dumps(result))
    assert json.loads(json.dumps(again.to_dict()))["expansion"]["components"][0]["names"] == ["y"]
    axes = Figure().subplots(2, 3).ravel()
    assert [ax.get_xlabel() for ax in again.plot_components(ax=axes[:2])] == list(again.indices)[:2]
    assert again.plot_component("z", ax=axes[2]).lines[1].get_ydata() == pytest.approx(again.components["z"].values)
    assert again.plot_component("y", "x.mean", ax=axes[3]).get_ylabel() == "y"
    assert again.plot_indices(3, ax=axes[4]).patches[-1].get_width() == again.indices["y"]
    with pytest.raises(pb.InputError, match="Did you mean 'x.mean'"):
        again.plot_component("x.maen")


@pytest.mark.parametrize("control", [True, False])
def test_staircases(control):
    problem = examples.staircase_sum()
    found = pb.failure_bounds(problem, NISS(control_variate=control), budget=60_000, tol=0).probability
    errors = found.lower_error, found.upper_error
    for value, error, truth in zip(found, errors, problem.reference["probability"], strict=True):
        assert value == pytest.approx(truth, abs=error) and value == pytest.approx(truth, rel=0.15)


def test_infeasible_moments_leave_gaps():
    inputs = {"x": pb.Staircase(1, 0.3, (-0.7, 0.7), (1.2, 2.2), support=(0, 2))}
    result = pb.failure_bounds(pb.Problem(inputs, lambda x: 1.5 - x), NISS(), budget=8000)
    pair = result.components["x.skewness", "x.kurtosis"]
    skewness, kurtosis = np.meshgrid(*pair.grids, indexing="ij")
    assert np.isnan(pair.values[kurtosis <= skewness**2 + 1]).all() and np.isfinite(pair.values[8, 8])
    best = pb.Staircase(1, 0.3, *result.probability.upper_at.values(), support=(0, 2))
    assert result.probability.upper == pytest.approx(1 - best.cdf(1.5), abs=result.probability.upper_error)


def test_relaxed_ranges_are_only_for_sampling():
    problem = pb.Problem({"x": pb.Normal(0, 1), "y": (0, 1)}, lambda x, y: 1.5 - x - y)
    result = pb.failure_bounds(problem, NISS(relaxation=0.2))
    assert [result.runs["y"].min(), result.runs["y"].max()] == pytest.approx([-0.2, 1.2], abs=1e-3)
    assert list(result.probability) == pytest.approx(stats.norm.sf([1.5, 0.5]), rel=0.05) and result.converged
    relaxed = integrate.quad(lambda y: stats.norm.sf(1.5 - y), -0.2, 1.2)[0] / 1.4
    assert result.constant == pytest.approx(relaxed, rel=0.02)


def test_enrichment_waits_for_the_components():
    problem = pb.Problem({"x": pb.Normal((0, 0.3), 1), "z": pb.Normal(0, 1)}, lambda x, z: 1 - x - z)
    loose, tight = (pb.failure_bounds(problem, NISS(initial=1024, variation=each)) for each in (0.5, 0.003))
    assert loose.converged and tight.converged and tight.history[-1]["variation"] <= 0.003
    assert tight.calls.high > 4 * loose.calls.high
    short = pb.failure_bounds(problem, NISS(initial=1024, variation=0.003), budget=2000)
    assert not short.converged and "variation" in short.reason


def test_a_third_order_effect_warns_and_leaves_the_bounds_right():
    inputs = {name: pb.Normal((-1, 1), 1) for name in "abc"}
    problem = pb.Problem(inputs, lambda a, b, c: np.maximum(a, np.maximum(b, c)))
    with pytest.warns(pb.ConvergenceWarning, match="second-order expansion"):
        result = pb.failure_bounds(problem, NISS(), budget=40_000)
    assert list(result.probability) == pytest.approx(stats.norm.cdf([-1, 1]) ** 3, rel=0.1) and not result.converged


def test_names_shared_by_an_interval_and_a_parameter():
    shift = pb.Interval(0, 0.4, name="shift")
    problem = pb.Problem({"x": pb.Normal(shift, 1), "y": shift}, lambda x, y: 1.2 - x - y)
    result = pb.failure_bounds(problem, NISS(), budget=30_000)
    assert list(result.probability) == pytest.approx(stats.norm.sf([1.2, 0.4]), rel=0.05)
    assert set(result.components) == {"shift", "y (input)", ("shift", "y (input)")}


@pytest.mark.parametrize(
    ("x", "truth"),
    [
        (pb.Normal(1, 1), stats.norm.cdf([-1, -1])),
        (pb.Normal(pb.Interval(-1, -1), 1), stats.norm.cdf([1, 1])),
        (pb.Normal((-2, -1), 1), stats.norm.cdf([1, 2])),
        (pb.Normal((50, 51), 1), [0, 0]),
        (pb.Normal((-51, -50), 1), [1, 1]),
        (pb.Interval(-1, 3), [0, 1]),
        (-1.0, [1, 1]),
    ],
    ids=str,
)
def test_degenerate_problems(x, truth):
    result = pb.failure_bounds(pb.Problem({"x": x}, lambda x: x), NISS(), budget=6000)
    assert list(result.probability) == pytest.approx(truth, abs=0.005)
    assert truth[0] - 0.01 <= result.constant <= truth[1] + 0.01 and "Failure" in str(result)


def test_refusals():
    problem = pb.Problem(INPUTS, margin)
    with pytest.raises(pb.InputError, match="answers failure_bounds"):
        pb.moment_bounds(problem, NISS())
    with pytest.raises(pb.InputError, match="at least 16"):
        pb.failure_bounds(problem, NISS(), budget=3)
    for options in ({"bootstrap": 1}, {"relaxation": -0.1}, {"explained": 90}, {"control_variate": 1}):
        with pytest.raises(pb.InputError, match=next(iter(options))):
            NISS(**options)
