import functools

import numpy as np
import pytest
from scipy import integrate

import pboxgp as pb
from pboxgp.examples import densities

PRICED = [functools.partial(densities.basic_case, number) for number in range(1, 11)]
PRICED += [densities.shifted_cubic, densities.ishigami_line, densities.van_der_pol, densities.riccati]


@pytest.mark.parametrize("make", PRICED)
def test_the_papers_counts_and_the_exact_cdf(make, largest_gap):
    example = make()
    before = pb.density(example, budget=example.reference["budget"], tol=0)
    after = before.update(example.new_inputs)
    assert before.extra_runs(example.new_inputs) == after.calls.high == example.reference["extra_runs"]
    assert len(after.runs) == len(before.runs) + after.calls.high
    time = None if example.times is None else -1
    assert largest_gap(before, time) < 0.002 and largest_gap(after, time) < 0.002


def test_a_kink_that_the_first_range_did_not_show(largest_gap):
    example = densities.kinked_exponential()
    after = pb.density(example, budget=20, tol=0).update(example.new_inputs)
    assert after.calls.high == 10 and largest_gap(after) < 0.002


def test_a_chain_pays_for_each_range_once():
    seen = []

    def model(x):
        seen.extend(x)
        return np.sin(x) + x

    result = pb.density(pb.Problem({"x": pb.Uniform(0, 1)}, model), budget=40, tol=0)
    for lower, price in [(1, 40), (0, 0), (0.5, 0), (1.5, 20), (1, 0), (-0.25, 10)]:
        change, count = {"x": pb.Uniform(lower, lower + 1)}, len(seen)
        assert result.extra_runs(change) == price and len(seen) == count
        result = result.update(change)
        assert len(seen) == count + price and all(lower <= x <= lower + 1 for x in seen[count:])
        assert result.mean == pytest.approx(np.cos(lower) - np.cos(lower + 1) + lower + 0.5, abs=1e-6)
    assert len(set(seen)) == len(result.runs) == 110


@pytest.mark.parametrize("narrow", [pb.Normal(0.3, 0.02), pb.Uniform(0.301, 0.302)])
def test_a_far_narrower_distribution_is_free(narrow, largest_gap):
    after = pb.density(pb.Problem({"x": pb.Normal(0, 1)}, lambda x: np.sin(x)), budget=100, tol=0).update({"x": narrow})
    assert after.calls.high == 0 and largest_gap(after) <= after.error < 0.002


def test_a_changed_constant_costs_a_whole_design_once():
    first = pb.density(pb.Problem({"x": pb.Normal(0, 1), "c": 1.0}, lambda x, c: x + c), budget=30, tol=0)
    second = first.update({"c": 5.0})
    assert second.calls.high == 30 and second.mean == pytest.approx(5)
    assert second.extra_runs({"c": 1.0}) == 0 and second.update({"c": 1.0}).mean == pytest.approx(1)
    assert second.update({"c": pb.Normal(3, 1)}).std == pytest.approx(np.sqrt(2), rel=0.01)
    assert second.update({"x": 2.0}).mean == 7
    fixed = pb.density(pb.Problem({"x": 0.0}, lambda x: 2 * x))
    assert fixed.update({"x": pb.Normal(0, 1)}).std == pytest.approx(2, rel=1e-4)


def test_without_a_model_the_price_is_known_and_the_update_doubted():
    x = np.linspace(0, 1, 50)
    result = pb.density(pb.Problem({"x": pb.Uniform(0, 1)}, None), runs={"x": x, "output": x**2})
    assert result.extra_runs({"x": pb.Uniform(0.5, 1.5)}) == 25
    with pytest.warns(pb.ConvergenceWarning, match="no runs"):
        assert result.update({"x": pb.Uniform(0.5, 1.5)}).error >= 0.5


def test_a_failure_during_an_update_keeps_the_runs():
    problem = pb.Problem({"x": pb.Uniform(0, 1)}, lambda x: np.where(x > 1.4, np.nan, x))
    with pytest.raises(pb.ModelError) as caught:
        pb.density(problem, budget=20, tol=0).update({"x": pb.Uniform(0.5, 1.5)})
    assert len(caught.value.runs) == 28


@pytest.mark.parametrize(
    ("change", "words"),
    [({"y": 1.0}, "names \\['y'\\]"), (pb.Normal(0, 1), "dict by name"), ({"theta": (0, 1)}, "cdf_bounds")],
)
def test_bad_changes(change, words):
    with pytest.raises(pb.InputError, match=words):
        pb.density(densities.basic_case(), budget=12, tol=0).extra_runs(change)


@pytest.mark.parametrize(
    ("model", "times", "start", "rates"),
    [
        (
            densities.damped_vibration,
            densities.VAN_DER_POL_TIMES,
            [1, 0],
            lambda t, s: [s[1], -s[0] - 0.7 * s[1] * s[0] ** 2],
        ),
        (densities.logistic_growth, densities.RICCATI_TIMES, [0.1], lambda t, s: s - 0.7 * s**2),
    ],
)
def test_the_oscillators_solve_their_equations(model, times, start, rates):
    solved = integrate.solve_ivp(rates, times[[0, -1]], start, t_eval=times, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(model(np.array([0.7]))[0], solved.y[0], atol=1e-6)
