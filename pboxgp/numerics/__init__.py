"""Numerics on plain arrays: designs, quadrature and the box search."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# The half-width of a 95 % interval, in standard deviations of a normal variable.
Z95 = 1.959963984540054
