"""A cantilever solved by CalculiX, with a coarse and a fine mesh as the two fidelities."""

from __future__ import annotations

import itertools
import math
from typing import Any

from pboxgp.examples.example import Example
from pboxgp.inputs.epistemic import Interval
from pboxgp.inputs.families import Gumbel, Lognormal
from pboxgp.models.external.command import Command
from pboxgp.models.model import Model

LENGTH = 1000.0
_LOAD, _WIDTH, _HEIGHT, _MODULUS = Interval(900, 1100), Interval(29, 31), 50.0, 210e3
_LOAD_COV, _HEIGHT_COV, _MODULUS_COV = 0.1, 0.02, 0.05

# CalculiX refuses a number of more than 20 characters, so each field has a format. Units are N and mm.
_DECK = """\
*MATERIAL, NAME=STEEL
*ELASTIC
{modulus:.10e}, 0.3
*BEAM SECTION, ELSET=BEAM, MATERIAL=STEEL, SECTION=RECT
{height:.10e}, {width:.10e}
0., 1., 0.
*BOUNDARY
1, 1, 6
*STEP
*STATIC
*CLOAD
TIP, 2, {load:.10e}
*NODE PRINT, NSET=TIP
U
*END STEP
"""
# Below the heading come the node's number and its three displacements.
_DEFLECTION = ("beam.dat", r"displacements .*\s+\d+ +\S+ +{number}")


def beam_solver(elements: int, quadratic: bool) -> Command:
    """CalculiX on a mesh of equal beam elements."""
    step = 2 if quadratic else 1
    nodes = step * elements + 1
    lines = ["*NODE", *(f"{k + 1}, {LENGTH * k / (nodes - 1):.6f}, 0., 0." for k in range(nodes))]
    lines += [f"*ELEMENT, TYPE={'B32R' if quadratic else 'B31'}, ELSET=BEAM"]
    lines += [", ".join(map(str, [k + 1, *range(step * k + 1, step * k + step + 2)])) for k in range(elements)]
    lines += ["*NSET, NSET=TIP", str(nodes), _DECK]
    templates = {"beam.inp": "\n".join(lines)}
    return Command(["ccx", "-i", "beam"], templates=templates, outputs={"deflection": _DEFLECTION}, timeout=600)


def calculix_beam(**options: Any) -> Example:
    """The tip deflection in mm of a steel cantilever, 1 m long, under an end load. It needs `ccx` on the path.

    The model has 40 quadratic elements and the low fidelity two linear ones. `options`, such as `workers` and `store`,
    go to both `Model`s. The reference is Euler-Bernoulli theory, which leaves out shear and the clamp's hold on the
    section, each a few tenths of a percent.
    """
    inputs = {
        "load": Gumbel(mean=_LOAD, cov=_LOAD_COV),
        "width": _WIDTH,
        "height": Lognormal(mean=_HEIGHT, cov=_HEIGHT_COV),
        "modulus": Lognormal(mean=_MODULUS, cov=_MODULUS_COV),
    }
    fine = Model(beam_solver(40, quadratic=True), **options)
    options["cost"] = 0.1 * fine.cost
    coarse = Model(beam_solver(2, quadratic=False), **options)
    return Example(inputs, fine, _beam_theory(), low_fidelity=coarse, output="deflection")


def _beam_theory() -> dict[str, Any]:
    """The deflection 4 F L³ / (E b h³) is a product of independent powers, so its moments are products too."""
    # A lognormal's power k has the mean m^k s^(k(k-1)/2), and the squared variation s^(k²) - 1, with s = 1 + cov².
    height, modulus = 1 + _HEIGHT_COV**2, 1 + _MODULUS_COV**2
    scale = 4 * LENGTH**3 * modulus / _MODULUS * height**6 / _HEIGHT**3
    means = [scale * f / b for f, b in itertools.product((_LOAD.lower, _LOAD.upper), (_WIDTH.lower, _WIDTH.upper))]
    cov = math.sqrt((1 + _LOAD_COV**2) * modulus * height**9 - 1)
    return {"mean": (min(means), max(means)), "std": (cov * min(means), cov * max(means))}
