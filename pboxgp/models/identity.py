"""Recognises a model again in another process: digests of its code and of the values that it refers to.

Nothing that differs between two starts of one script goes in: no address, line number, file name or order of a set.
The user's own code is followed through its globals, closures and attributes. An installed library counts by name.
"""

from __future__ import annotations

import contextlib
import copyreg
import dis
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from pboxgp.models.calling import Simulator
from pboxgp_adapters import is_tensor

_MAX_DEPTH = 40
_MAX_NAMED_KEYS = 100
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))


def is_library(module_name: str | None) -> bool:
    """Whether a module is installed, as against the user's own script, notebook or files."""
    name = module_name or "__main__"
    if name.partition(".")[0] in ("pboxgp", "pboxgp_adapters", *sys.builtin_module_names):
        return True
    path = "" if name == "__main__" else getattr(sys.modules.get(name), "__file__", None) or ""
    return "site-packages" in path or "dist-packages" in path or path.startswith(_standard_library())


@functools.cache
def _standard_library() -> str:
    return sysconfig.get_path("stdlib")


def identity(function: Any) -> dict[str, str]:
    """A digest for each part of `function`, by a name that means something to its author."""
    return dict(_Walk().parts("", function, 0))


def _hash(*pieces: Any) -> str:
    return hashlib.sha256(ascii(pieces).encode()).hexdigest()[:24]


def _instructions(code: types.CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, types.CodeType):
            yield from _instructions(step.argval)
        elif step.opname != "NOP":
            # Before Python 3.12, `dis` does not look up the names of a call's keywords.
            yield step.opname, code.co_consts[step.arg or 0] if step.opname == "KW_NAMES" else step.argval


@functools.lru_cache(maxsize=1024)
def _read(code: types.CodeType) -> tuple[str, list[str], list[str]]:
    """The digest of some code, the globals that it reads, and the attributes that it reads."""
    steps = list(_instructions(code))
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    text = [(name, sorted(map(ascii, value)) if isinstance(value, frozenset) else value) for name, value in steps]
    return (
        _hash(arguments, text),
        sorted({value for name, value in steps if name in ("LOAD_GLOBAL", "LOAD_NAME")}),
        sorted({value for name, value in steps if name in ("LOAD_ATTR", "LOAD_METHOD")}),
    )


class _Walk:
    def __init__(self) -> None:
        # Holds the objects too, so that a temporary one cannot pass its id on.
        self._seen: dict[int, tuple[Any, str]] = {}
        self._open: set[int] = set()

    def parts(self, path: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
        members = self._members(value) if depth < 6 and id(value) not in self._open else None
        if members is None:
            yield path or "its code", self.digest(value, depth)
            return
        self._open.add(id(value))
        for name, member in members.items():
            yield from self.parts(f"{path}.{name}" if path else name, member, depth + 1)
        self._open.discard(id(value))

    def _members(self, value: Any) -> dict[str, Any] | None:
        """The named pieces of something that has them."""
        if isinstance(value, Simulator):
            return value._identity()
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.MethodType):
            return {"method": value.__func__, "self": value.__self__}
        if isinstance(value, functools.partial):
            return {"function": value.func, "arguments": value.args, "keywords": value.keywords}
        if isinstance(value, dict):
            named = len(value) <= _MAX_NAMED_KEYS and all(isinstance(key, str) for key in value)
            return dict(value) if named else None
        if isinstance(value, type):
            own = [kind for kind in value.__mro__[::-1] if not is_library(kind.__module__)]
            members = {name: member for kind in own for name, member in vars(kind).items()}
            return {k: v for k, v in members.items() if isinstance(v, types.FunctionType) or k[:2] != "__"} or None
        if isinstance(value, staticmethod | classmethod | property):
            return {"method": value.fget if isinstance(value, property) else value.__func__}
        if isinstance(value, types.ModuleType):
            return None
        attributes = getattr(value, "__dict__", None) or {}
        if "__wrapped__" in attributes:
            return {"wrapped": attributes["__wrapped__"]}
        if attributes and not is_library(type(value).__module__) and not isinstance(value, list | tuple | np.ndarray):
            return {"its class": type(value), **attributes}
        return None

    def _function(self, function: types.FunctionType) -> dict[str, Any]:
        code, read, attributes = _read(function.__code__)
        values = {"defaults": (function.__defaults__, function.__kwdefaults__)}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):
                values[name] = cell.cell_contents
        # A decorator copies `__module__` from what it wraps; the globals tell where the code really is.
        if is_library(home := function.__globals__.get("__name__")):
            return {"its code": (home, function.__qualname__), **values}
        values |= {name: function.__globals__[name] for name in read if name in function.__globals__}
        pending = list(values.items())
        while pending:
            name, module = pending.pop()
            if isinstance(module, types.ModuleType) and not is_library(module.__name__) and name.count(".") < 4:
                used = {f"{name}.{key}": vars(module)[key] for key in attributes if key in vars(module)}
                values |= used
                pending += used.items()
        return {"its code": code, **values}

    def digest(self, value: Any, depth: int) -> str:
        if type(value) in _PLAIN:
            return _hash(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "cycle")
            try:
                contents = self._contents(value, depth + 1) if depth < _MAX_DEPTH else None
            except Exception:
                # A lock, a socket or an open file has no value to compare.
                contents = None
            self._seen[id(value)] = (value, _hash(type(value).__name__, contents))
        return self._seen[id(value)][1]

    def _contents(self, value: Any, depth: int) -> Any:
        if is_tensor(value):
            value = value.detach().cpu().double().numpy()
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind in "OT":
                return self.digest(value.tolist(), depth)
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, list | tuple):
            return [item if type(item) in _PLAIN else self.digest(item, depth) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(self.digest(item, depth) for item in value)
        if isinstance(value, dict):
            return [(self.digest(key, depth), self.digest(item, depth)) for key, item in value.items()]
        if (members := self._members(value)) is not None:
            return self.digest(members, depth)
        if isinstance(value, type | types.ModuleType):
            return value.__name__
        if type(value).__module__.startswith("openturns"):
            # Its pickle holds serial numbers that differ from one process to the next.
            return str(value)
        if type(value).__module__ == "os":
            # So does the environment.
            return None
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        return self.digest([list(piece) if isinstance(piece, Iterator) else piece for piece in reduced], depth)
