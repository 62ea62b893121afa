"""Sparse polynomial chaos in the model's own inputs."""

from pboxgp.surrogates.chaos.fitter import ChaosFitter
from pboxgp.surrogates.chaos.surrogate import ChaosSurrogate

__all__ = ["ChaosFitter", "ChaosSurrogate"]
