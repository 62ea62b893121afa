"""Methods that treat every input as a free p-box, and find the model's range over each box of inputs."""

from pboxgp.methods.free.sampling import IntervalMonteCarlo
from pboxgp.methods.free.slicing import Slicing
from pboxgp.methods.free.two_level import TwoLevelPCE

__all__ = ["IntervalMonteCarlo", "Slicing", "TwoLevelPCE"]
