"""The slopes of a statistic over the epistemic box, by differences that stay inside its feasible part."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from pboxgp.inputs.box import ParameterBox
from pboxgp.numerics import Array

# The offsets of three points, in steps, and their weights in a slope of second order: central, forward and backward.
_OFFSETS = np.array([[0, -1, 1], [0, 1, 2], [0, -1, -2]])
_WEIGHTS = np.array([[0, -1, 1], [-3, 4, -1], [3, -4, 1]]) / 2


def slopes(
    function: Callable[[Array], Array],
    box: ParameterBox,
    rows: Array,
    columns: list[int],
    share: float,
    probability: bool,
) -> Array:
    """`(n_sets, n_quantities, n_parameters)`, 0 outside `columns` and where a parameter has no room to move.

    The step is `share` of each parameter's range. A probability is differenced as a normal score, which is nearly
    linear where the probability spans decades.
    """
    lower, upper = box.cuts([0.0])
    rows = np.clip(rows, lower, upper)
    here = function(rows)
    found = np.zeros((*here.shape, len(box.names)))
    for column in columns:
        longest = share * (upper - lower)[0, column]
        todo = np.arange(len(rows) if longest else 0)
        for step in longest / 8.0 ** np.arange(3):
            for offsets, weights in zip(_OFFSETS, _WEIGHTS, strict=True):
                if not len(todo):
                    break
                moved = np.repeat(rows[todo, None], 2, axis=1)
                moved[..., column] += step * offsets[1:]
                flat = np.clip(moved.reshape(-1, len(box.names)), lower, upper)
                fits = (box.feasible(flat) & (flat[:, column] == moved[..., column].ravel())).reshape(-1, 2).all(axis=1)
                if fits.any():
                    around = function(flat[fits.repeat(2)]).reshape(fits.sum(), 2, -1).swapaxes(0, 1)
                    values = np.stack([here[todo[fits]], *around], axis=-1)
                    found[todo[fits], :, column] = _change(values, weights, probability) / step
                todo = todo[~fits]
    return found


def _change(values: Array, weights: Array, probability: bool) -> Array:
    if not probability:
        return values @ weights
    inside = (values.min(axis=-1) > 0) & (values.max(axis=-1) < 1)
    scores = special.ndtri(np.where(inside[..., None], values, 0.5))
    return np.where(
        inside, scores @ weights * np.exp(-(scores[..., 0] ** 2) / 2) / np.sqrt(2 * np.pi), values @ weights
    )
