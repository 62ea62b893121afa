import numpy as np
import pytest
import torch
from scipy import stats

import pboxgp as pb


def probability(mean, std, shift):
    return stats.norm.sf(5, mean + 2 * shift, np.hypot(std, 1))


def test_floats_give_floats_with_the_rest_at_their_midpoints(results):
    mean, std = results["moments"].at({"x.mean": 0.2})
    assert type(mean) is type(std) is type(results["failure"].at()) is float
    assert (mean, std) == pytest.approx((1.2, 1.25), abs=0.005)
    assert results["failure"].at() == pytest.approx(probability(0.5, 0.75, 0.5), rel=0.03)
    assert results["fuzzy moments"].cut(1).at()[0] == pytest.approx(1, abs=0.005)


def test_arrays_broadcast(results):
    means, shifts = np.array([[0.0], [1.0]]), np.array([0, 0.3, 1])
    given = {"x.mean": means, "shift": list(shifts)}
    np.testing.assert_allclose(results["moments"].at(given)[0], means + 2 * shifts, atol=0.005)
    np.testing.assert_allclose(results["failure"].at(given), probability(means, 0.75, shifts), rtol=0.03)
    assert results["failure"].at({"shift": []}).shape == (0,)


def test_a_bound_is_reached_at_its_parameters(results):
    std, risk = results["moments"].std, results["failure"].probability
    assert results["moments"].at(std.lower_at)[1] == pytest.approx(std.lower, rel=1e-3)
    assert results["failure"].at(risk.upper_at) == pytest.approx(risk.upper, rel=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x.men": 0.5}, "Did you mean 'x.mean'"),
        ({"shift": 1.1}, "outside its range"),
        ({"shift": np.nan}, "outside its range"),
        ({"shift": "wide"}, "takes numbers"),
        ({"shift": [0, 1], "x.mean": [0, 0.5, 1]}, "broadcast"),
        ({"shift": torch.zeros(2), "x.mean": torch.zeros(3)}, "broadcast"),
        (0.5, "takes a dict"),
    ],
)
def test_bad_parameters_are_refused(results, given, message):
    with pytest.raises(pb.InputError, match=message):
        results["moments"].at(given)


def test_free_p_boxes_have_no_single_answer():
    problem = pb.Problem({"x": pb.PBox.from_intervals([(0, 1), (1, 3)]), "y": (0, 1)}, lambda x, y: x + y)
    result = pb.moment_bounds(problem, pb.DoubleLoop(), tol=0.2)
    with pytest.raises(pb.InputError, match="free p-boxes"):
        result.at()
    assert result.sensitivity() == pytest.approx({"y": 1 / 2.5}, abs=0.01)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_gradients_of_the_moments_inside_and_at_the_ends(results, dtype):
    spread = torch.tensor([0.5, 0.7, 1.0], dtype=dtype, requires_grad=True)
    shift = torch.tensor(0.4, dtype=dtype, requires_grad=True)
    mean, std = results["moments"].at({"x.std": spread, "shift": shift, "x.mean": np.broadcast_to(0.1, 3)})
    (mean + std).sum().backward()
    np.testing.assert_allclose(spread.grad, spread.detach() / (1 + spread.detach() ** 2).sqrt(), rtol=0.01)
    assert shift.grad.item() == pytest.approx(6, rel=0.005)


def test_the_gradients_agree_with_differences_of_the_values(results):
    spread = torch.tensor([0.6, 0.9], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: results["moments"].at({"x.std": s}), spread, eps=1e-3, atol=1e-4)


def test_the_gradient_of_a_probability_is_not_that_of_its_sampling_steps(results):
    values = np.array([0, 0.02, 0.37, 0.8, 1])
    shift = torch.tensor(values, requires_grad=True)
    results["failure"].at({"shift": shift}).sum().backward()
    misses = np.abs(shift.grad.numpy() / (2 * stats.norm.pdf(5, 0.5 + 2 * values, 1.25)) - 1)
    # Each probability has a sampling error of 1 %, which the one-sided differences near the ends magnify most.
    assert misses[2:4].max() < 0.05 and misses.max() < 0.15


def test_gradients_on_the_edge_of_a_staircase_s_feasible_moments():
    inputs = {"x": pb.Staircase(0, (0.5, 4), 0, 2.5, support=(-3, 3)), "y": (1, 1)}
    result = pb.moment_bounds(pb.Problem(inputs, lambda x, y: x * y), pb.DoubleLoop(), tol=5e-4)
    edge = result.std.upper_at["x.variance"]
    with pytest.raises(pb.InputError, match="No Staircase"):
        result.at({"x.variance": edge + 1e-4})
    given = torch.tensor([edge, 1], dtype=torch.float64, requires_grad=True)
    result.at({"x.variance": given[0], "y": given[1]})[1].backward()
    assert given.grad.tolist() == pytest.approx([0.5 / np.sqrt(edge), 0], rel=0.1)


def test_sensitivity_is_the_share_of_the_width_that_pinching_takes(results):
    moments, failure = results["moments"], results["failure"]
    before = len(moments.runs), len(failure.runs)
    assert moments.sensitivity() == pytest.approx({"x.mean": 1 / 3, "x.std": 0, "shift": 2 / 3}, abs=0.005)
    assert moments.sensitivity("std") == pytest.approx({"x.mean": 0, "x.std": 1, "shift": 0}, abs=0.005)
    assert results["fuzzy moments"].cut(1).sensitivity()["x.mean"] == pytest.approx(1, abs=0.005)
    # The search follows a probability whose step is blurred, which may change it by up to a tenth.
    ends = np.array([[0, 1], [0.5, 1], [0, 1]])
    for k, share in enumerate(failure.sensitivity().values()):
        pinched = np.where(np.arange(3)[:, None] == k, ends.mean(axis=1, keepdims=True), ends)
        assert share == pytest.approx(1 - np.ptp(probability(*pinched)) / np.ptp(probability(*ends)), abs=0.05)
    assert (len(moments.runs), len(failure.runs)) == before
