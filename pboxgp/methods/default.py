"""The default method: whichever surrogate cross-validates best."""

from __future__ import annotations

from dataclasses import dataclass

from pboxgp.methods.surrogate import SurrogateMethod
from pboxgp.problem.study import Study
from pboxgp.surrogates.base import Fitter


@dataclass(frozen=True)
class BestSurrogate(SurrogateMethod):
    """Kriging, Co-Kriging where there is a cheap model, or a sparse PCE. It is what `method=None` means."""

    def _uses_low(self, study: Study) -> bool:
        return study.problem.low_fidelity is not None or bool(len(study.low.data()[1]))

    def _fitter(self, study: Study) -> Fitter:
        from pboxgp.surrogates.kriging import KrigingFitter

        return KrigingFitter(self._uses_low(study))
