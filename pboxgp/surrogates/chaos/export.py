"""An expansion in the native terms of OpenTURNS and of chaospy. Neither result needs pboxgp to be evaluated."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pboxgp.numerics import Array
from pboxgp.surrogates.chaos.expansion import Expansion


def as_openturns(expansion: Expansion, columns: Sequence[int], n_inputs: int, sign: int) -> Any:
    """`columns` places the varying inputs among all. A `sign` other than 0 multiplies the sum's exponential."""
    import openturns as ot

    basis, scale = expansion.basis, expansion.basis.polynomials.scale
    scaled = []
    for k, column in enumerate(columns):
        x = f"log(x{column})" if scale.logged[k] else f"x{column}"
        scaled.append(f"({x} - ({scale.centre[k]:.17g})) / {scale.spread[k]:.17g}")
    terms = [[(k, order) for k, order in enumerate(row) if order] for row in basis.indices.tolist()]
    factors = {"one": "1"} | {
        f"p{k}_{order}": _horner(basis.polynomials.monomials(k, order)[order], f"z{k}")
        for k, order in sorted({factor for term in terms for factor in term})
    }
    total = " + ".join(
        " * ".join([f"({weight:.17g})", *(f"p{k}_{order}" for k, order in term)])
        for weight, term in zip(expansion.coefficients, terms, strict=True)
    )
    function = ot.ComposedFunction(
        ot.SymbolicFunction([f"z{k}" for k in range(len(columns))], list(factors.values())),
        ot.SymbolicFunction([f"x{column}" for column in range(n_inputs)], scaled),
    )
    last = ot.SymbolicFunction(list(factors), [f"({sign}) * exp({total})" if sign else total])
    return ot.Function(ot.ComposedFunction(last, function))


def _horner(coefficients: Array, variable: str) -> str:
    return functools.reduce(lambda inner, c: f"({c:.17g}) + {variable} * ({inner})", coefficients[::-1], "0")


def as_chaospy(expansion: Expansion, columns: Sequence[int], n_inputs: int) -> Any:
    """A polynomial in `q0`, `q1` and so on, one for each input. The expansion must have no logarithms."""
    from pboxgp_adapters.chaospy_ import chaospy

    basis, scale = expansion.basis, expansion.basis.polynomials.scale
    # One input at a time, each of its polynomials gives way to powers of the input in its own units.
    exponents, weights = basis.indices.astype(int), expansion.coefficients
    for k in basis.used.tolist():
        scaled = np.polynomial.Polynomial([-scale.centre[k], 1]) / scale.spread[k]
        powers = np.zeros((basis.degree + 1, basis.degree + 1))
        for order, row in enumerate(basis.polynomials.monomials(k, int(exponents[:, k].max()))):
            composed = np.polynomial.Polynomial(row[: order + 1])(scaled).coef
            powers[order, : len(composed)] = composed
        term, power = np.nonzero(np.arange(basis.degree + 1) <= exponents[:, k, None])
        weights, exponents = weights[term] * powers[exponents[term, k], power], exponents[term]
        exponents[:, k] = power
        exponents, same = np.unique(exponents, axis=0, return_inverse=True)
        weights = np.bincount(same.ravel(), weights)
    full = np.zeros((len(exponents), n_inputs), int)
    full[:, columns] = exponents
    names = tuple(f"q{column}" for column in range(n_inputs))
    return chaospy.polynomial_from_attributes(full, list(weights), names, retain_names=True)
