"""The regression control variate: a polynomial that takes the smooth part of the output out of the weighted sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pboxgp.models.index import Index, fingerprints
from pboxgp.numerics import Array
from pboxgp.problem.study import Study
from pboxgp.surrogates.base import Data, Surrogate
from pboxgp.surrogates.chaos.fitter import ChaosFitter
from pboxgp.surrogates.chaos.surrogate import spread_rows

# Higher degrees ring at a jump, and run away in the tails.
_MAX_DEGREE = 5
_MOST_RUNS = 8192
_FEWEST_RUNS = 12


@dataclass(frozen=True)
class Control:
    """A fitted polynomial, held between `lowest` and `highest` in its own latent units."""

    surrogate: Surrogate
    lowest: float
    highest: float

    def __call__(self, points: Array) -> Array:
        return self._output(self.surrogate._latent(points))

    def _output(self, latent: Array) -> Array:
        return self.surrogate._scale.output(np.clip(latent, self.lowest, self.highest))

    def unseen(self, points: Array) -> Array:
        """Predictions that are blind to the run at each point. A fit's own residuals would hide part of its error."""
        data, index = self.surrogate._data, Index()
        index.add(fingerprints(data.points), self.surrogate._scale.latent(data.values) - self.surrogate._residuals)
        seen, left_out = index.find(fingerprints(points))
        return self._output(np.where(seen, left_out, self.surrogate._latent(points)))


def fit_control(study: Study) -> Control | None:
    """A control from all runs, given ones included; `None` where it would explain next to nothing."""
    points, values = study.high.data()
    rows = spread_rows(len(values), _MOST_RUNS)
    if len(rows) < _FEWEST_RUNS or not np.ptp(values[rows]):
        return None
    surrogate = ChaosFitter(_MAX_DEGREE)(Data(study.space, study.output, points[rows], values[rows]))
    latent = surrogate._scale.latent(values[rows])
    control = Control(surrogate, latent.min() - np.ptp(latent) / 2, latent.max() + np.ptp(latent) / 2)
    misses = (values[rows] - control.unseen(points[rows])) / np.ptp(values[rows])
    return control if misses.var() < 0.9 * (values[rows] / np.ptp(values[rows])).var() else None
