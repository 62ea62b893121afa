"""What a method must supply, and the result that its answer becomes."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from pboxgp.errors import ConvergenceWarning, InputError
from pboxgp.problem import Problem
from pboxgp.problem.study import Study
from pboxgp.results.base import Result
from pboxgp.results.cdf import CdfResult
from pboxgp.results.failure import FailureResult
from pboxgp.results.moments import MomentResult
from pboxgp.solvers.answer import Answer
from pboxgp.solvers.failure import Failure
from pboxgp.solvers.question import Question

VERBS = {"moments": "moment_bounds", "cdf": "cdf_bounds", "failure": "failure_bounds", "density": "density"}
USE_DEFAULT = "Leave method= out, or use Kriging()."


@dataclass(frozen=True)
class Method(ABC):
    """A way to answer questions. Options are checked in `__post_init__`, and problems in `_check`, before any run."""

    _questions: ClassVar[tuple[str, ...]] = ("moments", "cdf", "failure")
    # Whether it can answer from given runs alone.
    _needs_model: ClassVar[bool] = True

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _check(self, problem: Problem, question: str) -> None:
        """Refuse what this method cannot do, and name one that can."""
        if question not in self._questions:
            verbs = ", ".join(VERBS[name] for name in self._questions)
            raise InputError(f"{self._name} answers {verbs}, not {VERBS[question]}. {USE_DEFAULT}")
        if self._needs_model and problem.model is None:
            raise InputError(f"{self._name} chooses its own points, so it needs a model. {USE_DEFAULT}")

    @abstractmethod
    def _budgets(self, problem: Problem, question: str) -> tuple[int, int]:
        """The default `budget` and `low_budget`."""

    def _bound(self, study: Study, question: Question) -> Result:
        """Answer moments, CDF or failure."""
        raise NotImplementedError

    def _density(self, study: Study) -> Result:
        """Answer `density`."""
        raise NotImplementedError


def result_of(
    study: Study, question: Question, answer: Answer, converged: bool, surrogate: Any = None, reason: str | None = None
) -> Result:
    if isinstance(question, Failure):
        return FailureResult(study, question, answer, converged, surrogate, reason)
    return (MomentResult if question.name == "moments" else CdfResult)(study, answer, converged, surrogate, reason)


def warn_if_unsure(study: Study, result: Result, more: str, stacklevel: int) -> None:
    """`more` says how to go on, and `stacklevel` counts from the caller."""
    if study.doubts or (study.tol > 0 and not result.converged):
        message = " ".join(study.doubts) or f"Not converged: {result.reason}. {more}"
        warnings.warn(message, ConvergenceWarning, stacklevel + 1)
