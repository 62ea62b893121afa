"""A user's function, and how to call it."""

from __future__ import annotations

import inspect
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from pboxgp.errors import InputError, finite_number, one_of, whole_number
from pboxgp.numerics import Array
from pboxgp_adapters import as_matrix_function, is_tensor

UNNAMED = "output"
_QUICK_SECONDS = 1.0
_SCALAR_SYMPTOMS = ("truth value of an array", "arrays can be converted", "not numpy.ndarray", "unhashable type")
_SCALAR_REMEDY = 'If the function is written for one point at a time, wrap it: Model(function, call="point").'


@dataclass(frozen=True)
class Outcome:
    """What came of some rows of a request: their outputs by name, or the exception that stopped them.

    `new` is false for runs that were found in a store and not made again.
    """

    rows: Array
    outputs: dict[str, Array] | None = None
    error: Exception | None = None
    new: bool = True


class WrongShape(Exception):
    """The function returned something that is not one value per point. No other point would fare better."""


class Model:
    """A function with the facts that pboxgp needs to call it.

    `call="columns"` passes one keyword per input, each a 1-D array; `"point"` one keyword per input, each a float;
    `"matrix"` one array `(n_points, n_inputs)`, which is the default for OpenTURNS functions and torch modules.
    `cost` weighs this model against the other fidelity.
    """

    def __init__(
        self,
        function: Any,
        call: str | None = None,
        cost: float = 1.0,
        workers: int = 1,
        executor: Any = None,
        store: Any = None,
        on_failure: str = "raise",
    ) -> None:
        adapted = as_matrix_function(function)
        if not callable(function):
            raise InputError(f"A model must be a function, an OpenTURNS function or a torch module, got {function!r}.")
        self.call = one_of(call or ("matrix" if adapted else "columns"), "call", ["columns", "point", "matrix"])
        self.function: Callable[..., Any] = adapted if adapted and self.call == "matrix" else function
        self.cost = finite_number(cost, "cost")
        if self.cost <= 0:
            raise InputError(f"cost must be positive, got {cost!r}. Only the ratio between the fidelities matters.")
        self.workers = whole_number(workers, "workers", least=1)
        self.executor, self.store = executor, store
        self.on_failure = one_of(on_failure, "on_failure", ["raise", "skip"])

    def _check(self, names: Sequence[str]) -> None:
        """Refuse inputs that the function cannot take, before any run."""
        expected = getattr(self.function, "n_inputs", len(names))
        if expected != len(names):
            raise InputError(f"The model takes {expected} inputs, but the problem has {len(names)}: {list(names)}.")
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(None) if self.call == "matrix" else signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            raise InputError(
                f"The model's arguments {signature} do not match the inputs {list(names)} ({error}). Name one argument "
                'after each input; for a function of one matrix, use Model(function, call="matrix").'
            ) from None

    def _batch_multiple(self) -> int:
        """How many runs can be under way at once. Adaptive methods ask for multiples of it."""
        return self.workers

    def _run(self, names: Sequence[str], points: Array) -> Iterator[Outcome]:
        """Run `points`, shape `(n_points, n_inputs)`, and yield each outcome as soon as it is known."""
        pending = list(np.arange(len(points))[::-1, None]) if self.call == "point" else [np.arange(len(points))]
        while pending:
            rows, started = pending.pop(), time.monotonic()
            try:
                outcome = Outcome(rows, call_function(self.function, self.call, names, points[rows]))
            except Exception as error:
                outcome = Outcome(rows, error=error)
                # A vectorised call that raised gave no result. Where that is cheap, halving it finds the point.
                cheap = time.monotonic() - started < _QUICK_SECONDS or self.on_failure == "skip"
                if len(rows) > 1 and cheap and not isinstance(error, WrongShape):
                    pending += np.array_split(rows, 2)[::-1]
                    continue
            yield outcome

    def __getstate__(self) -> dict[str, Any]:
        """A result holds its model, and must pickle even if the function is a lambda or holds a socket."""
        try:
            function = cloudpickle.dumps(self.function)
        except Exception:
            function = pickle.dumps(_left_behind)
        return vars(self) | {"function": function, "executor": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        try:
            function = pickle.loads(state["function"])
        except (ImportError, AttributeError):
            function = _left_behind
        vars(self).update(state, function=function)

    def __repr__(self) -> str:
        return f"Model({getattr(self.function, '__name__', type(self.function).__name__)}, call={self.call!r})"


def _left_behind(*arguments: Any, **columns: Any) -> None:
    raise InputError(
        "The model's function did not survive pickling. Build the Problem again, and pass runs=result.runs."
    )


def call_function(function: Callable[..., Any], call: str, names: Sequence[str], points: Array) -> dict[str, Array]:
    """One call, with the outputs as arrays whose first axis is the points. The function gets its own copies."""
    try:
        if call == "matrix":
            returned = function(points.copy())
        else:
            columns = points[0].tolist() if call == "point" else points.T.copy()
            returned = function(**dict(zip(names, columns, strict=True)))
    except (TypeError, ValueError) as error:
        if call == "columns" and any(symptom in str(error) for symptom in _SCALAR_SYMPTOMS):
            raise WrongShape(f"it raised {error!r}. {_SCALAR_REMEDY}") from error
        raise
    named = returned if hasattr(returned, "keys") and not hasattr(returned, "dtype") else {UNNAMED: returned}
    if not isinstance(named, Mapping):
        named = {key: named[key] for key in named}
    if not named:
        raise WrongShape("it returned an empty dict. Return an array, or a dict of arrays.")
    return {str(key): _per_point(str(key), values, call, len(points)) for key, values in named.items()}


def _per_point(name: str, values: Any, call: str, n_points: int) -> Array:
    values = values.detach().cpu().numpy() if is_tensor(values) else values
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise WrongShape(f"its {name!r} is {values!r:.60}, and not real numbers.") from None
    if call == "point" or (n_points == 1 and array.ndim == 0):
        array = array[None]
    if array.shape[1:] == (1,):
        array = array[:, 0]
    if array.ndim not in (1, 2) or len(array) != n_points:
        remedy = "" if call == "point" else f" {_SCALAR_REMEDY}"
        raise WrongShape(f"its {name!r} has shape {np.shape(values)}, where ({n_points},) was expected.{remedy}")
    return array
