"""The drawings of bounds. Line styles and markers carry the meaning, so that they can be read in print."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pboxgp.bounds import Bounds
from pboxgp.errors import one_of
from pboxgp.inputs.box import ParameterBox
from pboxgp.numerics import Array


def axes(ax: Any, count: int = 1, height: float = 3.6) -> Any:
    """`ax` if it is given, else `count` new axes side by side."""
    from matplotlib import pyplot

    if ax is not None:
        return ax
    return pyplot.subplots(1, count, figsize=(1.6 + 3.6 * count, height), sharey=True, layout="constrained")[1]


def text(name: str) -> str:
    """A user's name, kept from being read as a formula."""
    return name.replace("$", r"\$")


def _errors(bounds: Sequence[Bounds]) -> Array:
    """Lower errors, then upper ones in reverse. An infinite error cannot be drawn."""
    return np.nan_to_num([b.lower_error for b in bounds] + [b.upper_error for b in bounds[::-1]], posinf=np.nan)


def _ends(bounds: Sequence[Bounds]) -> Array:
    return np.array([b.lower for b in bounds] + [b.upper for b in bounds[::-1]])


def moment_box(ax: Any, mean: Bounds, std: Bounds, output: str) -> Any:
    if np.iterable(ax):
        return [
            _bar(each, b, f"{name} of {output}") for each, name, b in zip(ax, ("mean", "std"), (mean, std), strict=True)
        ]
    ax = axes(ax)
    x, y = _ends([mean]), _ends([std])
    ax.fill(x[[0, 1, 1, 0]], y[[0, 0, 1, 1]], facecolor=("C0", 0.2), edgecolor="C0", label="bounds")
    style = {"color": "black", "capsize": 4, "linestyle": "none", "marker": "."}
    ax.errorbar(x, [y.mean()] * 2, xerr=_errors([mean]), label="95 % error", **style)
    ax.errorbar([x.mean()] * 2, y, yerr=_errors([std]), **style)
    ax.set(xlabel=text(f"mean of {output}"), ylabel=text(f"std of {output}"))
    ax.margins(0.2)
    ax.legend(loc="upper left", ncols=2, frameon=False)
    return ax


def _bar(ax: Any, bounds: Bounds, label: str) -> Any:
    ax.plot(list(bounds), [0, 0], linewidth=10, alpha=0.4, solid_capstyle="butt", label="bounds")
    ax.errorbar(list(bounds), [0, 0], xerr=_errors([bounds]), fmt="k.", capsize=6, label="95 % error")
    for end in bounds:
        ax.annotate(f"{end:.4g}", (end, 0), (0, 10), textcoords="offset points", ha="center")
    ax.set(xlabel=text(label), yticks=[], ylabel="range", ylim=(-1, 1))
    ax.margins(x=0.15)
    ax.legend(loc="lower center", ncols=2, frameon=False)
    return ax


def _membership(ax: Any, alphas: Sequence[float], cuts: Sequence[Bounds], label: str, style: str = "-") -> None:
    levels = [*alphas, *alphas[::-1]]
    ax.errorbar(_ends(cuts), levels, xerr=_errors(cuts), linestyle=style, marker=".", capsize=2, label=text(label))
    ax.set(xlabel=text(label), ylabel="membership (alpha)")
    ax.locator_params(axis="x", nbins=5)


def memberships(ax: Any, alphas: Sequence[float], curves: Mapping[str, Sequence[Bounds]], output: str) -> Any:
    ax = axes(ax, len(curves))
    each = list(ax) if np.iterable(ax) else [ax] * len(curves)
    for target, (name, cuts), style in zip(each, curves.items(), ("-", "--"), strict=True):
        _membership(target, alphas, cuts, f"{name} of {output}", style)
    if not np.iterable(ax):
        ax.set_xlabel(text(output))
        ax.legend()
    return ax


def probabilities(ax: Any, alphas: Sequence[float] | None, cuts: Sequence[Bounds], event: str) -> Any:
    ax = axes(ax, height=2.2 if alphas is None else 3.6)
    if alphas is None:
        _bar(ax, cuts[0], f"P({event})")
    else:
        _membership(ax, alphas, cuts, f"P({event})")
    if 0 < 10 * cuts[0].lower < cuts[0].upper:
        ax.set_xscale("log")
    return ax


def over(
    ax: Any,
    box: ParameterBox,
    alpha: float,
    names: Sequence[str | None],
    value: Callable[[dict[str, Array]], Array],
    label: str,
) -> Any:
    """A quantity as a curve over one parameter, or as contours over two. Infeasible parameters leave a gap."""
    columns = [box.names.index(one_of(name, "A parameter", box.names)) for name in names if name is not None]
    lower, upper = box.cuts([alpha])
    grids = np.meshgrid(*(np.linspace(lower[0, k], upper[0, k], 25 if len(columns) == 1 else 11) for k in columns))
    rows = np.repeat((lower + upper) / 2, grids[0].size, axis=0)
    rows[:, columns] = np.stack([grid.ravel() for grid in grids], axis=1)
    values, feasible = np.full(len(rows), np.nan), box.feasible(rows)
    values[feasible] = value(dict(zip(box.names, rows[feasible if feasible.any() else slice(1)].T, strict=True)))
    ax = axes(ax)
    if len(columns) == 1:
        ax.plot(grids[0], values)
    else:
        filled = ax.contourf(*grids, values.reshape(grids[0].shape), levels=12, cmap="cividis")
        ax.figure.colorbar(filled, ax=ax, label=text(label))
    ax.set(xlabel=text(box.names[columns[0]]), ylabel=text(label if len(columns) == 1 else box.names[columns[1]]))
    return ax
