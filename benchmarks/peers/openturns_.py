"""OpenTURNS: one Kriging model or sparse PCE from one design, and then a double loop on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from scoring import Bounds, Law, Task, serve

Function = Callable[[np.ndarray], np.ndarray]


def marginal(law: Law) -> Any:
    family, given = law
    if family == "Lognormal":
        return ot.LogNormalMuSigma(given["mean"], given["std"]).getDistribution()
    return getattr(ot, family)(*given.values())


def kriging(points: np.ndarray, values: np.ndarray, kernel: str, trend: str) -> Any:
    count = points.shape[1]
    scales = [3.0] * count
    covariance = ot.SquaredExponential(scales) if kernel == "rbf" else ot.MaternModel(scales, float(kernel))
    fitter = ot.GaussianProcessFitter(points, values, covariance, getattr(ot, f"{trend}BasisFactory")(count).build())
    # The default bounds keep a length scale within twice the design's range, which is too short for a smooth model.
    fitter.setOptimizationBounds(ot.Interval([0.1] * count, [100.0] * count))
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult().getMetaModel()


def chaos(points: np.ndarray, values: np.ndarray, degree: int) -> Any:
    """Least-angle regression, with the terms chosen by corrected leave-one-out."""
    count = points.shape[1]
    basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * count)
    terms = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(points, values, ot.Normal(count), terms, ot.LeastSquaresStrategy(selection))
    algorithm.run()
    return algorithm.getResult().getMetaModel()


def surrogate(task: Task, runs: int, widening: float = 1.0, logs: bool = False, **options: Any) -> Function:
    law = ot.JointDistribution([marginal(each) for each in task.covering(widening)])
    design = ot.LHSExperiment(law, runs, True, True)
    points = np.array(ot.SimulatedAnnealingLHS(design, ot.SpaceFillingC2()).generate())
    forth, back = (np.log, np.exp) if logs else (np.asarray, np.asarray)
    points, values = forth(points), forth(task.model(points))
    centre, spread = points.mean(axis=0), points.std(axis=0)
    fit = chaos if "degree" in options else kriging
    fitted = fit((points - centre) / spread, values[:, None] / values.std(), **options)
    return lambda at: back(values.std() * np.asarray(fitted((forth(at) - centre) / spread)).ravel())


def moments(task: Task, predict: Function, level: int) -> Callable[[Any], tuple[float, float]]:
    """The mean and the std at given parameters, by a Smolyak rule."""
    laws = task.laws(task.ends[0])
    random = [k for k, (family, _) in enumerate(laws) if family != "Interval"]
    bases = [ot.Normal() if laws[k][0] in ("Normal", "Lognormal") else marginal(laws[k]) for k in random]
    nodes, weights = ot.SmolyakExperiment([ot.GaussProductExperiment(b) for b in bases], level).generateWithWeights()
    scores, weights = np.zeros((len(weights), len(laws))), np.array(weights)
    scores[:, random] = nodes

    def column(score: np.ndarray, law: Law) -> np.ndarray:
        family, given = law
        if family == "Lognormal":
            variance = np.log1p((given["std"] / given["mean"]) ** 2)
            return given["mean"] * np.exp(np.sqrt(variance) * score - variance / 2)
        return given["mean"] + given["std"] * score if family == "Normal" else score + given.get("value", 0.0)

    def at(parameters: Any) -> tuple[float, float]:
        values = predict(np.column_stack(list(map(column, scores.T, task.laws(parameters)))))
        mean = float(weights @ values)
        return mean, float(np.sqrt(weights @ (values - mean) ** 2))

    return at


def bounds(task: Task, runs: int, seed: int, **options: Any) -> Bounds:
    ot.RandomGenerator.SetSeed(seed)
    predict = surrogate(task, runs, **options)
    if task.failure:
        return task.failure_bounds(predict)
    quick, exact = moments(task, predict, 3), moments(task, predict, 5)
    return {
        name: task.extremes(lambda at, k=k: quick(at)[k], lambda at, k=k: exact(at)[k])
        for k, name in enumerate(("mean", "std"))
    }


if __name__ == "__main__":
    ot.Log.Show(ot.Log.NONE)
    serve(bounds)
