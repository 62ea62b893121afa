"""Pickling for other libraries' distributions, which plain pickle refuses or, worse, changes."""

from __future__ import annotations

import io
import pickle
from typing import Any

import cloudpickle
from scipy import stats


def _blank(kind: type) -> Any:
    return object.__new__(kind)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        # SciPy's `Normal.__new__` without arguments makes a standard normal, which then ignores its mu and sigma.
        if type(thing) is stats.Normal:
            return _blank, (stats.Normal,), vars(thing)
        return super().reducer_override(thing)


class Portable:
    """An object whose attributes may hold lambdas, local classes or SciPy's random variables."""

    def __getstate__(self) -> bytes:
        buffer = io.BytesIO()
        _Pickler(buffer).dump(vars(self))
        return buffer.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __copy__(self) -> Any:
        twin = _blank(type(self))
        vars(twin).update(vars(self))
        return twin
