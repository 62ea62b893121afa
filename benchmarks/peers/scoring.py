"""What the scoreboard's Dakota and OpenTURNS scripts share. It runs in their environments."""

from __future__ import annotations

import json
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import interpolate, optimize, special

Law = tuple[str, dict[str, Any]]
Box = dict[str, list[float]]
Bounds = dict[str, list[float]]


@dataclass
class Task:
    """`inputs` has each family and its parameters, which are numbers or keys of `box`. `source` defines the model."""

    inputs: dict[str, Law]
    box: Box
    source: str
    failure: bool
    calls: int = 0

    def model(self, points: np.ndarray) -> np.ndarray:
        defined: dict[str, Any] = {}
        exec(self.source, {"np": np, "Array": np.ndarray}, defined)
        self.calls += len(points)
        return defined.popitem()[1](*points.T)

    def laws(self, parameters: Any) -> list[Law]:
        at = dict(zip(self.box, map(float, parameters), strict=True))
        return [(family, {k: at.get(v, v) for k, v in given.items()}) for family, given in self.inputs.values()]

    @property
    def ends(self) -> np.ndarray:
        """Shape `(2, n_parameters)`."""
        return np.array(list(self.box.values())).T

    def covering(self, widening: float) -> list[Law]:
        """For each input one law that covers all of its admissible ones, to draw the design from."""
        laws: list[Law] = []
        for (family, low), (_, high) in zip(*map(self.laws, self.ends), strict=True):
            if family == "Interval":
                laws.append(("Uniform", {"lower": low["value"], "upper": high["value"]}))
            elif family in ("Normal", "Lognormal"):
                mean, std = (low["mean"] + high["mean"]) / 2, np.hypot(high["std"], (high["mean"] - low["mean"]) / 2)
                reach = {"lower": mean - 5 * std, "upper": mean + 5 * std}
                laws.append(("Uniform", reach) if self.failure else (family, {"mean": mean, "std": widening * std}))
            else:
                laws.append((family, low))
        return laws

    def extremes(self, quick: Callable[[Any], float], exact: Callable[[Any], float]) -> list[float]:
        """The least and the greatest value over the box: found with `quick`, and worked out with `exact`."""
        low, high = self.ends
        middle = np.full(len(low), 0.5)
        scale = abs(quick(low + middle * (high - low)))

        def end(sign: float, start: np.ndarray) -> float:
            found = optimize.minimize(
                lambda u: sign * quick(low + u * (high - low)) / scale, start, bounds=[(0, 1)] * len(low), tol=1e-9
            )
            return exact(low + found.x * (high - low))

        # A failure probability has an extreme towards each failure region. These problems' moments have only one.
        starts = [middle, *np.random.default_rng(0).random((8 * self.failure, len(low)))]
        return [min(end(1, start) for start in starts), max(end(-1, start) for start in starts)]

    def failure_bounds(self, predict: Callable[[np.ndarray], np.ndarray]) -> Bounds:
        """For two normal inputs: the surrogate's failure region on a fine grid, weighed for each set of parameters."""
        axes = [np.linspace(law["lower"], law["upper"], 81) for _, law in self.covering(1.0)]
        values = predict(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)).reshape(81, 81)
        # Unequal counts, so that a diagonal boundary does not cut every cell in the same way.
        edges = [np.linspace(axis[0], axis[-1], count) for axis, count in zip(axes, (701, 652), strict=True)]
        fails = (interpolate.RectBivariateSpline(*axes, values)(*((e[1:] + e[:-1]) / 2 for e in edges)) < 0) * 1.0

        def probability(parameters: Any) -> float:
            scores = [(e - law["mean"]) / law["std"] for e, (_, law) in zip(edges, self.laws(parameters), strict=True)]
            first, second = (np.diff(special.ndtr(each)) for each in scores)
            return float(first @ fails @ second)

        return {"probability": self.extremes(lambda at: np.log(probability(at) + 1e-300), probability)}


def _answer(bounds: Callable[..., Bounds], task: Task, job: dict[str, Any]) -> dict[str, Any]:
    started = time.process_time()
    found = bounds(task, **job)
    # getrusage would give the peak of the benchmark's own process where that is higher.
    memory = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return {"bounds": found, "runs": task.calls, "cost": [time.process_time() - started, memory]}


def serve(bounds: Callable[..., Bounds]) -> None:
    """Answer each job of the payload with `bounds(task, **job)`, and print the bounds and what they cost."""
    payload, answers = json.load(sys.stdin), []
    for job in payload["jobs"]:
        # Dakota keeps state between the studies of a process, and would give every seed the answer of the first.
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            answers.append(pool.submit(_answer, bounds, Task(**payload["task"]), job).result())
    print("\n" + json.dumps({"answers": answers}), flush=True)
