"""The table of model runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pboxgp.errors import InputError
from pboxgp.numerics import Array

FIDELITY = "fidelity"


class Runs:
    """Model runs as a table by column name: the inputs, every output, and optionally `fidelity`.

    Built from a mapping of columns or a data frame. An output that is a history has shape `(n_runs, n_times)`.
    A run whose output is NaN has failed.
    """

    def __init__(self, table: Any = None) -> None:
        table = {} if table is None else table
        if not hasattr(table, "keys"):
            raise InputError(
                f"Runs needs a dict of columns or a data frame, got {type(table).__name__}. "
                "Runs.read(path) reads a file, and an earlier result has its runs in result.runs."
            )
        self._columns = {str(name): _column(str(name), table[name]) for name in table.keys()}  # noqa: SIM118
        lengths = {name: len(column) for name, column in self._columns.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"The columns of Runs differ in length: {lengths}. Give one value for each run.")

    @classmethod
    def _joined(cls, tables: Iterable[Runs]) -> Runs:
        """The rows of `tables`, in order. What a table lacks is NaN, empty text, or high fidelity."""
        tables = [table for table in tables if table.columns]
        examples = {name: table[name] for table in tables for name in table.columns}

        def part(table: Runs, name: str) -> Array:
            example = examples[name]
            if name in table and table[name].shape[1:] == example.shape[1:]:
                return table[name]
            blank = "high" if name == FIDELITY else "" if example.dtype.kind == "U" else np.nan
            return np.full((len(table), *example.shape[1:]), blank)

        return cls({name: np.concatenate([part(table, name) for table in tables]) for name in examples})

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    def keys(self) -> list[str]:
        """The column names, so that `dict(runs)` and `pandas.DataFrame(dict(runs))` work."""
        return self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise KeyError(f"The runs have no column {name!r}; they have {self.columns}.")
        return self._columns[name]

    def __repr__(self) -> str:
        return f"<Runs: {len(self):,} rows of {', '.join(self.columns) or 'no columns'}>"


def _column(name: str, values: Any) -> Array:
    """A read-only copy: float64 if it can be, else text."""
    try:
        column = np.array(values, float)
    except (TypeError, ValueError):
        column = np.array(values, object).astype(str)
    if column.ndim == 0:
        raise InputError(f"The column {name!r} of Runs is a single value. Give a list with one value for each run.")
    if name == FIDELITY and len(column):
        kinds, rows = np.unique(column.astype(str), return_inverse=True)
        column = np.array([kind.strip().lower() for kind in kinds])[rows]
        if (wrong := np.flatnonzero(~np.isin(column, ["high", "low"]))).size:
            raise InputError(f"fidelity must be 'high' or 'low', but run {wrong[0] + 1} has {str(column[wrong[0]])!r}.")
    column.flags.writeable = False
    return column
