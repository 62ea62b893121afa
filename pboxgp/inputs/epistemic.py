"""Unknown constants: intervals and fuzzy numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pboxgp.errors import InputError, finite_number


def _check_name(name: object) -> None:
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f"name must be a non-empty string, got {name!r}. Use Fuzzy for more than two numbers.")


@dataclass(frozen=True)
class Interval:
    """One unknown constant between `lower` and `upper`. Uses that give the same `name` share one unknown."""

    lower: float
    upper: float
    name: str | None = None

    def __post_init__(self) -> None:
        for end in ("lower", "upper"):
            object.__setattr__(self, end, finite_number(getattr(self, end), f"The {end} end of an Interval"))
        _check_name(self.name)
        if self.lower > self.upper:
            raise InputError(f"Interval({self.lower:g}, {self.upper:g}) is reversed. Give the lower end first.")

    @property
    def corners(self) -> tuple[float, float, float, float]:
        return self.lower, self.lower, self.upper, self.upper


@dataclass(frozen=True)
class Fuzzy:
    """A triangular `(a, b, c)` or trapezoidal `(a, b, c, d)` fuzzy number: an `Interval` at each alpha-cut."""

    a: float
    b: float
    c: float
    d: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        for corner in "abc" if self.d is None else "abcd":
            object.__setattr__(self, corner, finite_number(getattr(self, corner), f"Corner {corner} of a Fuzzy"))
        _check_name(self.name)
        if sorted(self.corners) != list(self.corners):
            raise InputError(f"The corners of {self} are out of order. Give them from the lowest to the highest.")

    @property
    def corners(self) -> tuple[float, float, float, float]:
        return (self.a, self.b, self.b, self.c) if self.d is None else (self.a, self.b, self.c, self.d)

    @property
    def lower(self) -> float:
        return self.a

    @property
    def upper(self) -> float:
        return self.corners[3]

    def cut(self, alpha: float) -> Interval:
        """The values whose membership is at least `alpha`."""
        return Interval(*cut_ends(self, check_alpha(alpha)), name=self.name)


Unknown = Interval | Fuzzy


def check_alpha(alpha: object) -> float:
    level = finite_number(alpha, "alpha")
    if not 0 <= level <= 1:
        raise InputError(f"alpha must lie from 0 to 1, got {level:g}.")
    return level


def cut_ends(unknown: Unknown, alpha: float) -> tuple[float, float]:
    a, b, c, d = unknown.corners
    return (b, c) if alpha == 1 else (min(a + alpha * (b - a), b), max(d - alpha * (d - c), c))


def as_parameter(value: object, what: str) -> float | Unknown:
    """A number, an `Interval`, a `Fuzzy`, or a pair that stands for an interval."""
    if isinstance(value, Unknown):
        return value
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim == 1):
        if len(value) != 2:
            raise InputError(f"{what} must be a number, a pair (lower, upper), an Interval or a Fuzzy, got {value!r}.")
        try:
            return Interval(value[0], value[1])
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
    return finite_number(value, what)


def ends(value: float | Unknown) -> tuple[float, float]:
    """The lowest and highest value that a parameter can take."""
    return (value.lower, value.upper) if isinstance(value, Unknown) else (value, value)
