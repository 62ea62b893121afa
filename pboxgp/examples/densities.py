"""Problems for `density`, each with a change of its inputs.

They are from Wan, Tao, Wang and Gao, "Propagation of hybrid uncertainty by synthesizing B-spline chaos and augmented
change of probability measure". The times at which the histories are kept are ours.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pboxgp.errors import whole_number
from pboxgp.examples.example import Example
from pboxgp.inputs.copula import GaussianCopula
from pboxgp.inputs.distribution import Distribution
from pboxgp.inputs.families import Beta, Lognormal, Normal, Uniform
from pboxgp.numerics import Array

LINEAR_TIMES, VAN_DER_POL_TIMES, RICCATI_TIMES = np.linspace(0, 3, 61), np.linspace(0, 10, 51), np.linspace(0, 1, 21)


class DensityExample(Example):
    """`result.update(example.new_inputs, example.new_copula)` makes the paper's change.

    `reference["extra_runs"]` is the paper's price of that change after `reference["budget"]` runs, where it prints one.
    `times` belong to the values of a history.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        model: Any,
        new_inputs: Mapping[str, Any],
        reference: dict[str, Any],
        times: Array | None = None,
        copulas: tuple[Any, Any] = (None, None),
    ) -> None:
        super().__init__(inputs, model, reference, copula=copulas[0])
        self.new_inputs, self.new_copula, self.times = dict(new_inputs), copulas[1], times


def _of_theta(
    model: Callable[[Array], Array],
    before: Distribution,
    after: Distribution,
    extra_runs: int | None = None,
    times: Array | None = None,
    budget: int = 200,
) -> DensityExample:
    reference = {} if extra_runs is None else {"budget": budget, "extra_runs": extra_runs}
    return DensityExample({"theta": before}, model, {"theta": after}, reference, times)


def _lognormal(log_mean: float, log_std: float) -> Lognormal:
    return Lognormal(mean=np.exp(log_mean + log_std**2 / 2), cov=np.sqrt(np.expm1(log_std**2)))


def identity(theta: Array) -> Array:
    return theta


def basic_case(number: int = 1) -> DensityExample:
    """The output is the input. Cases 1 to 5 move or rescale a normal distribution; 6 to 10 change the family."""
    standard, normal, beta, lognormal = Normal(0, 1), Normal(0.3, 0.2), Beta(1.275, 2.975), _lognormal(-1.388, 0.606)
    cases = [
        (standard, Normal(0.2, 1), 3),
        (standard, Normal(1.2, 1), 40),
        (standard, Normal(0, 0.5), 0),
        (standard, Normal(0, 2.5), 77),
        (standard, Normal(1.2, 2.5), 87),
        (beta, normal, 14),
        (beta, lognormal, 4),
        (lognormal, beta, 21),
        (lognormal, normal, 22),
        (normal, lognormal, 5),
    ]
    return _of_theta(identity, *cases[whole_number(number, "number", 1, len(cases)) - 1])


def cubic(theta: Array) -> Array:
    return theta**2 - 0.4 * theta**3


def shifted_cubic() -> DensityExample:
    """The paper's Remark 3: half of the new range lies where the first 25 runs say nothing."""
    return _of_theta(cubic, Uniform(1, 2), Uniform(1.5, 2.5), 13, budget=25)


def ishigami(theta: Array) -> Array:
    return np.sin(theta) * (1 + 7 * np.sin(theta) + 0.1 * theta**4)


def ishigami_line() -> DensityExample:
    """The Ishigami function with all three inputs equal. Its turning points make the density infinite."""
    return _of_theta(ishigami, Uniform(-np.pi / 2, np.pi / 2), Uniform(-np.pi / 2, np.pi), 67)


def peak(theta: Array) -> Array:
    return np.exp(-3 * np.abs(theta))


def kinked_exponential() -> DensityExample:
    """Smooth over the first range, with a kink in the middle of the second."""
    return _of_theta(peak, Uniform(-1, 0), Uniform(-0.5, 0.5))


def free_vibration(theta: Array) -> Array:
    return np.cos(np.outer(theta, LINEAR_TIMES))


def linear_oscillator() -> DensityExample:
    """x'' + θ² x = 0, let go from x = 1."""
    return _of_theta(free_vibration, Uniform(1.25 * np.pi, 1.75 * np.pi), Uniform(np.pi, 2 * np.pi), None, LINEAR_TIMES)


def damped_vibration(theta: Array) -> Array:
    """Runge-Kutta steps of a fixed length, so that a run does not depend on the others in its batch."""

    def rates(state: Array) -> Array:
        return np.array([state[1], -state[0] - theta * state[1] * state[0] ** 2])

    state, step, history = np.array([np.ones(len(theta)), np.zeros(len(theta))]), VAN_DER_POL_TIMES[1] / 8, []
    for _ in VAN_DER_POL_TIMES:
        history.append(state[0])
        for _ in range(8):
            first = rates(state)
            second = rates(state + step / 2 * first)
            third = rates(state + step / 2 * second)
            state = state + step / 6 * (first + 2 * second + 2 * third + rates(state + step * third))
    return np.array(history).T


def van_der_pol() -> DensityExample:
    """x'' + θ x² x' + x = 0, let go from x = 1. It is integrated; the paper uses a first-order approximation."""
    return _of_theta(damped_vibration, Beta(3, 3), Beta(2, 6), 50, VAN_DER_POL_TIMES)


def logistic_growth(theta: Array) -> Array:
    return 0.1 * np.exp(RICCATI_TIMES) / (1 + 0.1 * np.outer(theta, np.expm1(RICCATI_TIMES)))


def riccati() -> DensityExample:
    """x' + θ x² - x = 0 from x = 0.1, with θ first normal and then lognormal."""
    return _of_theta(logistic_growth, Normal(0, 1), _lognormal(0, 1), 46, RICCATI_TIMES)


def weakest_branch(theta1: Array, theta2: Array) -> Array:
    apart = np.abs(theta1 - theta2)
    return np.minimum(3 + 0.1 * apart**2 - apart / np.sqrt(2), 3 * np.sqrt(2) - apart)


def series_system(dependent: bool = False) -> DensityExample:
    """Four branches that depend on θ1 - θ2 alone, with independent uniform inputs or correlated normal ones."""
    if not dependent:
        before, after = ({"theta1": Uniform(-width, 0), "theta2": Uniform(0, width)} for width in (2, 1))
        return DensityExample(before, weakest_branch, after, {})
    wide, narrow = np.sqrt(1 / 3), np.sqrt(1 / 12)
    return DensityExample(
        {"theta1": Normal(-0.5, wide), "theta2": Normal(0.1, wide)},
        weakest_branch,
        {"theta1": Normal(-0.5, narrow), "theta2": Normal(0.5, narrow)},
        {},
        copulas=(GaussianCopula({("theta1", "theta2"): 0.75}), GaussianCopula({("theta1", "theta2"): 0.48})),
    )


def reducer_weight(
    face: Array, module: Array, teeth: Array, length1: Array, length2: Array, shaft1: Array, shaft2: Array
) -> Array:
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = 7.477 * (shaft1**3 + shaft2**3) + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    return gears - 1.5079 * face * (shaft1**2 + shaft2**2) + shafts


def speed_reducer() -> DensityExample:
    """The weight of Golinski's gearbox: six uniform inputs. Of the paper's 17 to 28 teeth we take 17."""
    inputs = {
        "face": Uniform(2.6, 3.6),
        "module": Uniform(0.7, 0.8),
        "teeth": 17,
        "length1": Uniform(7.3, 8.3),
        "length2": Uniform(7.3, 8.3),
        "shaft1": Uniform(2.9, 3.9),
        "shaft2": Uniform(5.0, 5.5),
    }
    changes = {"face": Uniform(2.8, 3.4), "length1": Uniform(7.6, 8.0), "length2": Uniform(7.6, 8.0)}
    return DensityExample(inputs, reducer_weight, changes, {})
