"""The errors and warnings that pboxgp raises, and the checks that several modules share."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class PboxgpError(Exception):
    """Base of every error that pboxgp raises on purpose."""


class InputError(PboxgpError, ValueError):
    """An input, option or file cannot be used. The message names the cause and the remedy."""


class ModelError(PboxgpError):
    """The model failed. `point` is where, by input name, and `runs` holds every run that finished."""

    def __init__(self, message: str, point: dict[str, float] | None = None, runs: Any = None) -> None:
        super().__init__(message)
        self.point = point
        self.runs = runs


class ConvergenceWarning(UserWarning):
    """The answer did not reach `tol`, or a check on it failed."""


def finite_number(value: object, what: str) -> float:
    """`value` as a float, or an `InputError` that names `what`."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, got {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{what} must be finite, got {value!r}. Give the most extreme value that is plausible.")
    return float(value)


def whole_number(value: object, what: str, least: int = 0, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`. A float such as 5e5 counts when it is whole."""
    number = finite_number(value, what)
    if number != int(number) or not least <= number <= most:
        span = f"of at least {least:,}" if math.isinf(most) else f"from {least:,} to {int(most):,}"
        raise InputError(f"{what} must be a whole number {span}, got {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def one_of(value: object, what: str, choices: Iterable[str]) -> str:
    """`value` if it is among `choices`; else an `InputError` that lists them and names the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    near = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"{what} must be one of {choices}, got {value!r}.{hint}")
