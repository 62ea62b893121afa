"""The only way from a method to a model: it keeps every run, repeats none, and holds the budget."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pboxgp.errors import InputError, ModelError
from pboxgp.models.index import Index, fingerprints
from pboxgp.models.model import UNNAMED, Model, Outcome, WrongShape
from pboxgp.models.runs import FIDELITY, Runs
from pboxgp.numerics import Array
from pboxgp.numerics.search import OutOfRuns


class Evaluator:
    """One model during one question. Points have a column for each input that is not a constant.

    `spent` counts against the budget; `calls` counts the runs really made, and so leaves out those found in a store.
    A resumed study then takes the same steps as one that was never stopped.
    """

    def __init__(
        self,
        model: Model | None,
        names: Sequence[str],
        constants: Mapping[str, float],
        output: str | None,
        budget: int,
        histories: bool = False,
    ) -> None:
        self.model, self.names, self.constants, self.output = model, list(names), constants, output
        self.varying = [name for name in names if name not in constants]
        self.budget = 0 if model is None else budget
        self.histories = histories
        self.spent = self.calls = 0
        self.on_progress: Callable[[int], object] | None = None
        self._index = Index()
        self._known: list[tuple[Array, Array]] = []
        self._failed: list[Array] = []
        self._tables: list[Runs] = []

    @property
    def remaining(self) -> int:
        return self.budget - self.spent

    def data(self) -> tuple[Array, Array]:
        """The points and outputs of the runs that succeeded: those given at the start, then the new ones."""
        if not self._known:
            return np.empty((0, len(self.varying))), np.empty(0)
        self._known = [(np.concatenate([p for p, _ in self._known]), np.concatenate([v for _, v in self._known]))]
        return self._known[0]

    def failures(self) -> Array:
        return np.concatenate([np.empty((0, len(self.varying))), *self._failed])

    def new_runs(self) -> Runs:
        self._tables = [Runs._joined(self._tables)]
        return self._tables[0]

    def is_new(self, points: Array) -> Array:
        """For each point, whether asking for it would cost a run. Of equal points only the first would."""
        keys = fingerprints(points)
        first = np.zeros(len(keys), bool)
        first[np.unique(keys, return_index=True)[1]] = True
        failed = fingerprints(self.failures())
        return first & ~self._index.find(keys)[0] & ~np.isin(keys, failed)

    def adopt(self, runs: Runs, fidelity: str) -> int:
        """Start from earlier runs. Returns how many were left out because a constant had another value in them."""
        mine = runs[FIDELITY] == fidelity if FIDELITY in runs else np.full(len(runs), fidelity == "high")
        if not mine.any():
            return 0
        if missing := [name for name in self.varying if name not in runs]:
            raise InputError(
                f"runs= has no column for the inputs {missing}; it has {runs.columns}. Add or rename them."
            )
        numeric = [name for name in runs.columns if name not in self.names and runs[name].dtype.kind == "f"]
        if self.output is None:
            self.output = self._only_output(numeric, "runs= has the other columns")
        if self.output not in runs:
            raise InputError(f"runs= has no column for the output {self.output!r}; it has {runs.columns}.")
        points = np.empty((len(runs), len(self.varying)))
        for column, name in enumerate(self.varying):
            points[:, column] = _numbers(runs, name, mine, required=True)
        matching = mine.copy()
        for name, value in self.constants.items():
            if name in runs:
                matching &= ~(np.abs(_numbers(runs, name, mine) - value) > 1e-9 * abs(value))
        values = _numbers(runs, self.output, mine)[matching]
        if values.ndim > 1 and not self.histories:
            raise InputError(f"The output {self.output!r} in runs= is a history, which only density() takes.")
        failed = ~_finite_rows(values)
        # A failed run is tried again unless failures are being skipped.
        keep = ~failed | (self.model is None or self.model.on_failure == "skip")
        self._record(points[matching][keep], values[keep])
        return int(mine.sum() - matching.sum())

    def __call__(self, points: Array) -> Array:
        """The output at each point; NaN where a run failed and failures are skipped."""
        wanted = points[self.is_new(points)]
        if len(wanted) > self.remaining:
            raise OutOfRuns
        if len(wanted):
            self._run(wanted)
        return self._index.find(fingerprints(points))[1]

    def _run(self, points: Array) -> None:
        assert self.model is not None
        full = np.empty((len(points), len(self.names)))
        full[:, [self.names.index(name) for name in self.varying]] = points
        full[:, [self.names.index(name) for name in self.constants]] = list(self.constants.values())
        finished: list[Outcome] = []
        try:
            for outcome in self.model._run(self.names, full):
                self.spent += len(outcome.rows)
                self.calls += len(outcome.rows) * outcome.new
                finished.append(outcome)
                self._vet(outcome, full)
                if self.on_progress is not None:
                    self.on_progress(len(outcome.rows))
        finally:
            # In the order asked for, so that the answer does not depend on which worker was quickest.
            self._keep(sorted(finished, key=lambda outcome: outcome.rows[0]), points, full)

    def _vet(self, outcome: Outcome, full: Array) -> None:
        """Raise a `ModelError` for an outcome that must stop the study."""
        assert self.model is not None

        def stop(row: int, why: str) -> ModelError:
            point = dict(zip(self.names, full[outcome.rows[row]].tolist(), strict=True))
            others = len(outcome.rows) - 1 if outcome.error else 0
            where = f"in a call of {others + 1:,} points that began with" if others else "at"
            return ModelError(f"The model failed {where} {point}: {why} The finished runs are in error.runs.", point)

        skip, advice = self.model.on_failure == "skip", 'Model(..., on_failure="skip") goes on without such runs.'
        if isinstance(outcome.error, WrongShape):
            raise stop(0, str(outcome.error)) from outcome.error.__cause__
        if outcome.outputs is None:
            if skip:
                return
            raise stop(0, f"it raised {type(outcome.error).__name__}: {outcome.error}. {advice}") from outcome.error
        if self.output is None:
            self.output = self._only_output(list(outcome.outputs), "The model returns the outputs")
        values = self._outputs(outcome).get(self.output)
        if values is None:
            raise stop(0, f"it returned {list(outcome.outputs)}, and no {self.output!r}. Set output= to one of them.")
        if values.ndim > 1 and not self.histories:
            raise stop(0, f"it returned shape {values.shape}, and only density() takes more than one value a point.")
        if not skip and (bad := np.flatnonzero(~_finite_rows(values))).size:
            raise stop(bad[0], f"it returned {values[bad[0]]} (NaN or infinite). {advice}")

    def _outputs(self, outcome: Outcome) -> dict[str, Array]:
        """Outputs by column name. An unnamed one takes the name in `output=`; none may hide an input."""
        outputs = outcome.outputs or {}
        if list(outputs) == [UNNAMED]:
            return {self.output or UNNAMED: outputs[UNNAMED]}
        return {f"{name} (output)" if name in (*self.names, FIDELITY) else name: v for name, v in outputs.items()}

    def _keep(self, outcomes: list[Outcome], points: Array, full: Array) -> None:
        assert self.model is not None
        skip = self.model.on_failure == "skip"
        for outcome in outcomes:
            outputs = self._outputs(outcome)
            values = outputs.get(self.output or UNNAMED, np.full(len(outcome.rows), np.nan))
            # Without skipping, a failure ends the study, and only finished runs are handed back.
            keep = _finite_rows(values) | skip if self.output in outputs or not outputs else np.ones(len(values), bool)
            columns = dict(zip(self.names, full[outcome.rows].T, strict=True)) | outputs
            if keep.any():
                self._tables.append(Runs({name: column[keep] for name, column in columns.items()}))
                self._record(points[outcome.rows][keep], values[keep])

    def _record(self, points: Array, values: Array) -> None:
        good = _finite_rows(values)
        if good.any():
            self._known.append((points[good], values[good]))
            self._index.add(fingerprints(points[good]), values[good])
        if not good.all():
            self._failed = [np.concatenate([self.failures(), points[~good]])]

    def _only_output(self, candidates: list[str], lead: str) -> str:
        if UNNAMED in candidates or len(candidates) == 1:
            return UNNAMED if UNNAMED in candidates else candidates[0]
        raise InputError(f"{lead} {candidates}. Choose one with Problem(..., output=name).")


def _finite_rows(values: Array) -> Array:
    return np.isfinite(values) if values.ndim == 1 else np.isfinite(values).all(axis=1)


def _numbers(runs: Runs, name: str, used: Array, required: bool = False) -> Array:
    column = runs[name]
    if column.dtype.kind != "f" or (required and column.ndim > 1):
        raise InputError(f"The column {name!r} of runs= must hold one number for each run.")
    if required and (bad := np.flatnonzero(used & ~np.isfinite(column))).size:
        raise InputError(f"Run {bad[0] + 1} of runs= has no finite value for the input {name!r}. Mend or drop it.")
    return column
