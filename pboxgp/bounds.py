"""A lower and an upper bound, each with its error and the parameters that attain it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Bounds:
    """The range of a quantity over everything that is not known. Unpacks as `low, high`.

    `lower_error` and `upper_error` are 95 % half-widths that cover surrogate and sampling error.
    `lower_at` and `upper_at` give the epistemic parameters at which each bound is reached.
    """

    lower: float
    upper: float
    lower_error: float = 0.0
    upper_error: float = 0.0
    lower_at: dict[str, float] = field(default_factory=dict)
    upper_at: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "lower_error", "upper_error"):
            object.__setattr__(self, name, float(getattr(self, name)))

    def __iter__(self) -> Iterator[float]:
        return iter((self.lower, self.upper))

    def __str__(self) -> str:
        return f"[{self.lower:.6g} ± {self.lower_error:.2g}, {self.upper:.6g} ± {self.upper_error:.2g}]"

    @property
    def width(self) -> float:
        return self.upper - self.lower

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)
