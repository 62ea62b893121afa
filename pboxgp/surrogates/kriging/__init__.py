"""Kriging and Co-Kriging: one exact Gaussian process with one or two levels. Importing this loads GPyTorch."""

from pboxgp.surrogates.kriging.fitter import KrigingFitter
from pboxgp.surrogates.kriging.process import GaussianProcess

__all__ = ["GaussianProcess", "KrigingFitter"]
