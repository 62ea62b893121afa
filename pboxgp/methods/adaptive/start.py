"""The runs that come before any fit, and whether given runs can stand in for them."""

from __future__ import annotations

import numpy as np

from pboxgp.errors import InputError, ModelError
from pboxgp.models.evaluator import Evaluator
from pboxgp.numerics import Array
from pboxgp.numerics.designs import generator
from pboxgp.problem.space import InputSpace
from pboxgp.problem.study import Study


def fewest_runs(study: Study, two_level: bool) -> int:
    """A fit needs a run for each slope, one for the mean and one to check; a cheap model can supply the slopes."""
    count = len(study.space.varying)
    cheap = two_level and len(study.low.data()[1]) + study.low.remaining >= count + 2
    return 1 if not count else 3 if cheap else count + 2


def start(study: Study, two_level: bool, multiple: int) -> None:
    """Run space-filling designs, as far as the given runs leave room for them."""
    count, least = len(study.space.varying), fewest_runs(study, two_level)
    have = len(study.high.data()[1])
    if have + study.high.remaining < least:
        remedy = "Give more runs" if study.problem.model is None else f"Raise budget to {least - have} or more"
        raise InputError(
            f"With {count} varying inputs {study.method} needs at least {least} runs, and has {have} given and a "
            f"budget of {study.high.remaining}. {remedy}, or make minor inputs constants."
        )
    if not count:
        study.high(np.empty((0 if have else 1, 0)))
    else:
        if two_level:
            _fill(study, study.low, max(8 * count, 16), count + 2, 1, key=1)
        _fill(study, study.high, max(count + 2 if least == 3 else 2 * count + 2, 8), least, multiple, key=0)
    # Failed runs are made up for, from designs of their own.
    attempt = 2
    while count and len(study.high.data()[1]) < least and study.high.remaining and attempt < 8:
        size = min(max(least, multiple), study.high.remaining)
        study.high(study.space.auxiliary.design(size, generator(study.seed, attempt), widening=1.0))
        attempt += 1
    if len(study.high.data()[1]) < least:
        failures = study.high.failures()
        raise ModelError(
            f"{len(failures)} runs failed, and too few succeeded to fit a surrogate: it takes {least}. Mend the model; "
            'with on_failure="raise" it shows its error.',
            dict(zip(study.space.varying, failures[0].tolist(), strict=True)) if len(failures) else None,
        )


def _fill(study: Study, model: Evaluator, wanted: int, least: int, multiple: int, key: int) -> None:
    points = model.data()[0]
    if study.tol == 0:
        # The budget will be spent anyway, and a Latin hypercube is at its best when it is drawn whole.
        wanted = max(wanted, model.remaining // 3)
    useful = 0 if uncovered(study.space, points) else len(points)
    size = min(wanted - useful, max(int(0.65 * model.remaining), least - len(points)))
    size = min(-(-size // multiple) * multiple, model.remaining)
    if size > 0:
        model(study.space.auxiliary.design(size, generator(study.seed, key)))


def uncovered(space: InputSpace, points: Array) -> list[str]:
    """The inputs that have much more probability beyond the runs' range than chance would leave."""
    if not len(points):
        return []
    allowed = np.clip(10 / len(points), 0.05, 0.5)
    ends = zip(space.varying, space.auxiliary.marginals, points.min(axis=0), points.max(axis=0), strict=True)
    return [
        f"{name!r} (runs from {low:.4g} to {high:.4g})"
        for name, law, low, high in ends
        if 1 - np.diff(law.cdf(np.array([low, high])))[0] > allowed
    ]
