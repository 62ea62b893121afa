"""The output's density for precise inputs, and its change when their distributions change."""

from pboxgp.methods.densities.chaos import BSplineChaos
from pboxgp.methods.densities.default import BestDensity
from pboxgp.methods.densities.surrogate import by_surrogate
from pboxgp.methods.densities.updating import require_precise

__all__ = ["BSplineChaos", "BestDensity", "by_surrogate", "require_precise"]
