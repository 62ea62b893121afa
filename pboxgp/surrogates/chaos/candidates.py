"""The sets of terms from which an expansion is chosen. A term is a row of degrees, one for each input."""

from __future__ import annotations

import numpy as np

from pboxgp.numerics import Array


def entry_costs(shares: Array) -> Array:
    """What it costs a term, in degrees, to involve each input: more for one with a small share of the variance."""
    return 0.5 - 0.3 * np.log(np.maximum(shares / (shares.max(initial=0.0) or 1.0), 1e-3))


def costs(indices: Array, entry: Array) -> Array:
    return indices.sum(axis=1) + (indices > 0) @ entry


def hyperbolic(degree: int, q: float, entry: Array, limit: int) -> Array:
    """The terms with q-norm at most `degree`, cheapest first; only the `limit` cheapest if there are more.

    Inputs join one at a time. A term costs no less than its first few factors, so pruning on the way loses nothing.
    """
    orders = np.arange(1, degree + 1)
    indices, norms, spent = np.zeros((1, len(entry)), np.int8), np.zeros(1), np.zeros(1)
    for column in np.argsort(entry, kind="stable"):
        grown, dearer = norms[:, None] + orders**q, spent[:, None] + orders + entry[column]
        ceiling = spent[-1] if len(spent) >= limit else np.inf
        parents, picked = np.nonzero((grown <= degree**q + 1e-9) & (dearer < ceiling))
        added = indices[parents]
        added[:, column] = orders[picked]
        spent = np.append(spent, dearer[parents, picked])
        keep = np.argsort(spent, kind="stable")[:limit]
        indices, norms = np.vstack([indices, added])[keep], np.append(norms, grown[parents, picked])[keep]
        spent = spent[keep]
    return indices


def union(*sets: Array) -> Array:
    """Each term once, in order of first appearance."""
    indices = np.vstack(sets).astype(np.int8)
    first = {row.tobytes(): place for place, row in reversed(list(enumerate(indices)))}
    return indices[sorted(first.values())]


def margin(indices: Array, entry: Array, limit: int) -> Array:
    """The cheapest terms just outside a set: each has one input's degree raised by 1 or by 2."""
    steps = np.array([1, 2])
    price = costs(indices, entry)[:, None, None] + ((indices == 0) * entry)[..., None] + steps
    # The next degrees of an input on its own come first: they are what extrapolation misses.
    alone = np.count_nonzero(indices, axis=1)[:, None] == (indices > 0)
    order = np.argsort(np.where(alone[..., None], price / 100, price), axis=None, kind="stable")
    parents, columns, step = np.unravel_index(order[: 4 * (limit + len(indices))], price.shape)
    raised = indices[parents]
    raised[np.arange(len(raised)), columns] += steps[step].astype(raised.dtype)
    return union(indices, raised)[len(indices) :][:limit]
