"""The parts of a fit that OpenTURNS or chaospy can do. Each hands back plain arrays."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pboxgp.numerics import Array
from pboxgp.problem.auxiliary import TabulatedLaw
from pboxgp.surrogates.chaos.polynomials import LEAST_NORM, SCORES


def openturns_ordering(columns: Array, values: Array) -> list[int]:
    """The order in which OpenTURNS' `LARS` takes the columns."""
    import openturns as ot

    if len(values) > columns.shape[1] + 2:
        # The path depends only on inner products, and a few centred rows can hold those.
        triangle = np.linalg.qr(np.column_stack([columns, values]), mode="r")
        fewer = linalg.helmert(len(triangle) + 1).T @ triangle
        columns, values = fewer[:, :-1], fewer[:, -1]
    rows = ot.Sample(np.arange(len(values), dtype=float)[:, None])
    design = np.column_stack([np.ones(len(values)), columns / np.linalg.norm(columns, axis=0)])
    terms = [ot.Function(ot.DatabaseFunction(rows, ot.Sample(column[:, None].copy()))) for column in design.T]
    path = ot.LARS().build(rows, ot.Sample(values[:, None].copy()), terms, list(range(len(terms))))
    order = dict.fromkeys(term for step in range(path.getSize()) for term in path.getIndices(step))
    return [term - 1 for term in order if term]


def chaospy_recurrence(nodes: Array, degree: int) -> tuple[Array, Array]:
    """The recurrence of chaospy's orthonormal polynomials, for the law that has these quantiles at `SCORES`."""
    from pboxgp_adapters.chaospy_ import to_chaospy

    with np.errstate(all="ignore"):
        shifts, squares = to_chaospy(TabulatedLaw(SCORES, nodes), None).ttr(np.arange(degree + 1))
    return np.nan_to_num(shifts), np.append(1.0, np.fmax(np.sqrt(squares[1:]), LEAST_NORM))
