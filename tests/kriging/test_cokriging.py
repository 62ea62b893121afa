"""CoKriging as users meet it, on a model whose moments are known."""

import pickle

import numpy as np
import pytest
import torch
from scipy import integrate, stats

import pboxgp as pb
from pboxgp.methods.adaptive.paper_rule import expected_improvement

INPUTS = {"x": pb.Normal(pb.Interval(0, 0.5), 0.6), "c": pb.Interval(0, 2)}
PAPER = pb.CoKriging(rule="paper")


def model(x, c):
    return np.sin(2 * x) + (c - 1.2) ** 2 - 4


def cheap(x, c):
    return 0.7 * model(x, c) + 0.3 * x + 1


def moments(centre, c):
    """Of `model`, for floats or tensors."""
    centre = torch.as_tensor(centre, dtype=torch.float64)
    mean = torch.sin(2 * centre) * np.exp(-0.72)
    return mean + (c - 1.2) ** 2 - 4, ((1 - torch.cos(4 * centre) * np.exp(-2.88)) / 2 - mean**2).sqrt()


MEAN = [float(moments(0.0, 1.2)[0]), float(moments(0.5, 0.0)[0])]


def problem(low=cheap, cost=0.1, **options):
    return pb.Problem(INPUTS, model, low_fidelity=pb.Model(low, cost=cost), **options)


def error(result):
    return np.abs(np.subtract(list(result.mean), MEAN)).max()


@pytest.fixture(scope="module")
def result():
    return pb.moment_bounds(problem(), pb.CoKriging(), budget=8, low_budget=40, tol=0)


def test_a_good_cheap_model_saves_runs(result):
    assert (result.calls.high, result.calls.low) == (8, 40)
    assert "did not help" not in " ".join(result.notes)
    assert error(result) < min(1e-3, 0.1 * error(pb.moment_bounds(problem(), pb.Kriging(), budget=8, tol=0)))


def test_at_carries_gradients(result):
    found, expected = (torch.tensor([[0.1, 0.4], [0.5, 1.7]], dtype=torch.float64, requires_grad=True) for _ in "ab")
    for ours, true in zip(result.at({"x.mean": found[0], "c": found[1]}), moments(*expected), strict=True):
        torch.testing.assert_close(ours, true, atol=2e-3, rtol=0)
        slopes = [torch.autograd.grad(y.sum(), x, retain_graph=True) for y, x in ((ours, found), (true, expected))]
        torch.testing.assert_close(*slopes, atol=1e-2, rtol=0)
    assert torch.autograd.gradcheck(lambda p: result.at({"x.mean": p[0], "c": p[1]}), found, eps=1e-3, atol=1e-4)


def test_torch_optim_finds_the_best_design(result):
    c = torch.tensor(0.3, requires_grad=True)
    optimiser = torch.optim.SGD([c], lr=0.3)
    for _ in range(12):
        optimiser.zero_grad()
        sum(result.at({"c": c})).backward()
        optimiser.step()
    assert c.item() == pytest.approx(1.2, abs=0.01)


def test_the_result_pickles_with_its_closed_forms(result):
    assert pickle.loads(pickle.dumps(result)).at({"c": 0.4}) == pytest.approx(result.at({"c": 0.4}), rel=1e-9)


def test_given_runs_of_both_fidelities_need_no_model(result):
    again = pb.moment_bounds(pb.Problem(INPUTS, None), pb.CoKriging(), runs=result.runs, tol=0)
    assert error(again) < 2e-3


@pytest.mark.parametrize(
    ("low", "useless"),
    [
        (lambda x, c: -1000 * model(x, c) + 7, False),
        (lambda x, c: model(0 * x, c), None),
        (lambda x, c: np.cos(40 * x * c + 17 * c), True),
        (lambda x, c: 0 * x + 3, True),
    ],
    ids=["negated, scaled and biased", "blind", "unrelated", "constant"],
)
def test_a_bad_cheap_model_does_no_harm(low, useless):
    found = pb.moment_bounds(
        problem(low), pb.CoKriging(batch_size=8, transform="none"), budget=24, low_budget=16, tol=0
    )
    assert error(found) <= min(2 * max(found.mean.lower_error, found.mean.upper_error), 5e-3)
    assert useless in (None, any("did not help" in note for note in found.notes))


def test_the_next_runs_go_to_the_better_buy():
    def first_batch(cost):
        method = pb.CoKriging(rho=1 / 0.7, kernel="rbf", batch_size=1)
        history = pb.moment_bounds(problem(cost=cost), method, budget=6, low_budget=20, tol=0).history
        return history[1]["low"] - history[0]["low"]

    assert first_batch(1e-4) > first_batch(1e4)


def test_expected_improvement_is_its_integral():
    expected = integrate.quad(lambda y: (1 - y) * stats.norm.pdf(y, 1.5, 2), -np.inf, 1)[0]
    found = expected_improvement(1.0, np.array([1.5, 0.25, 3.0]), np.array([2.0, 0.0, 0.0]))
    np.testing.assert_allclose(found, [expected, 0.75, 0])


@pytest.mark.filterwarnings("ignore:.*two criteria are met")
def test_the_paper_s_rule_runs_one_point_a_round_and_stops_on_a_negative_mean():
    found = pb.moment_bounds(problem(), PAPER, budget=30, low_budget=40, tol=0.02)
    assert found.calls.high < 30 and error(found) < 0.02 * abs(MEAN[1])
    steps = np.diff([[each["high"], each["low"]] for each in found.history], axis=0)
    assert len(steps) and (steps.max(axis=1) == 1).all()


def test_the_paper_s_rule_seeks_the_lowest_mean_and_keeps_to_the_budgets():
    found = pb.moment_bounds(problem(), PAPER, budget=11, low_budget=24, tol=0)
    assert (found.calls.high, found.calls.low) == (11, 24)
    assert np.abs(found.runs["c"][-4:] - 1.2).max() < 0.25


def test_the_paper_s_rule_takes_a_constant_output():
    flat = pb.Problem(INPUTS, lambda x, c: 0 * x + 2, low_fidelity=cheap)
    assert list(pb.moment_bounds(flat, PAPER, budget=10, low_budget=10, tol=0).mean) == [2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "aei"}, "rule"),
        ({"rho": np.nan}, "rho"),
        ({"improvement_tol": 0}, "above 0"),
        ({"rule": "paper", "kernel": "matern"}, "matern"),
        ({"rule": "paper", "batch_size": 4}, "batch_size"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.CoKriging(**options)


def test_what_cannot_be_done_is_refused_before_any_run():
    def never(**_):
        raise AssertionError

    free = {"x": pb.PBox.envelope(pb.Normal(0, 1), pb.Normal(1, 1))}
    with pytest.raises(pb.InputError, match=r"use Kriging\(\)"):
        pb.moment_bounds(pb.Problem(INPUTS, never), pb.CoKriging())
    with pytest.raises(pb.InputError, match="other than moment_bounds"):
        pb.cdf_bounds(pb.Problem(INPUTS, never, low_fidelity=never), PAPER)
    with pytest.raises(pb.InputError, match="free p-boxes"):
        pb.moment_bounds(pb.Problem(free, never, low_fidelity=never), PAPER)
