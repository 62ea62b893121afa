"""Dakota: a nested study, either on the model or on one surrogate that the whole outer loop reuses."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import dakota.environment
import numpy as np
from scoring import Bounds, Law, Task, serve

# In the order in which Dakota sorts its variables, with the keyword and the nested model's name for each parameter.
FAMILIES = {
    "normal_uncertain": ("Normal", "TruncatedNormal", "Interval"),
    "lognormal_uncertain": ("Lognormal",),
    "uniform_uncertain": ("Uniform",),
}
KEYWORDS = {"mean": "means", "std": "std_deviations", "lower": "lower_bounds", "upper": "upper_bounds"}
TARGETS = {"mean": "mean", "value": "mean", "std": "std_deviation"}
ON_INPUTS = "variables_pointer = 'inputs' responses_pointer = 'output'"
OUTPUT = "responses id_responses = 'output' response_functions = 1 descriptors = 'output' no_gradients no_hessians"
TRUTH = f"""
interface id_interface = 'solver' analysis_drivers = 'solver' python deactivate restart_file
model id_model = 'truth' single interface_pointer = 'solver' {ON_INPUTS}
"""
MATERN = "GP:\n  kernel type: Matern 3/2\n  num restarts: 2\n  Nugget:\n    fixed nugget: 1.0e-10\n"
# The outer optimiser's tolerances are absolute, and it stops at once on moments as small as the roof's.
SCALE = 10_000
ARCHIVE = "filename_prefix = 'fit'"


def words(values: Any) -> str:
    return " ".join(repr(value if isinstance(value, str) else float(value)) for value in values)


def variables(task: Task, laws: list[Law]) -> str:
    """An interval is a normal variable of no real spread, so that it is an input of the surrogate like any other."""
    lines = ["variables id_variables = 'inputs'"]
    for block, families in FAMILIES.items():
        chosen = {name: law for name, (family, law) in zip(task.inputs, laws, strict=True) if family in families}
        given = [{"mean": g["value"], "std": 1e-7 * g["value"]} if "value" in g else g for g in chosen.values()]
        if chosen:
            lines.append(f"{block} = {len(chosen)} descriptors = {words(chosen)}")
        for key in [key for key in KEYWORDS if any(key in each for each in given)]:
            endless = -np.inf if key == "lower" else np.inf
            lines.append(f"{KEYWORDS[key]} = {words(each.get(key, endless) for each in given)}")
    return "\n".join(lines) + "\n"


def execute(task: Task, top: str, text: str, environment: str = "") -> str:
    """Run a study, and return what it printed."""

    def model(request: dict[str, Any]) -> dict[str, Any]:
        point = dict(zip(request["cv_labels"], request["cv"], strict=True))
        return {"fns": task.model(np.array([[point[name] for name in task.inputs]])).tolist()}

    head = f"environment top_method_pointer = '{top}' output_file = 'dakota.out' output_precision = 15"
    dakota.environment.study(
        callbacks={"solver": model}, input_string=f"{head} {environment}\n{OUTPUT}\n{text}"
    ).execute()
    return Path("dakota.out").read_text()


def fit(task: Task, runs: int, seed: int, widening: float, surrogate: str) -> str:
    """Build the surrogate and save it, and give the block that loads it.

    Inside a nested study Dakota would build it again whenever the outer loop moves a distribution.
    """
    Path("matern.yaml").write_text(MATERN)
    study = f"""
    method id_method = 'design' sampling samples = {runs} seed = {seed + 1} model_pointer = 'truth' output silent
    model id_model = 'fit' surrogate global dace_method_pointer = 'design' {surrogate}
      export_model {ARCHIVE} formats binary_archive {ON_INPUTS}
    method id_method = 'probe' sampling samples = 2 seed = 1 model_pointer = 'fit' output silent
    """
    execute(task, "probe", variables(task, task.covering(widening)) + TRUTH + study)
    return f"""{TRUTH}
    model id_model = 'fit' surrogate global {surrogate} import_model {ARCHIVE} binary_archive
      truth_model_pointer = 'truth' {ON_INPUTS}
    """


def nested(task: Task, model: str, pointer: str, inner: str, outer: str) -> Bounds:
    """A parameter maps to one input only, so a shared one is repeated. That is exact for a monotone response."""
    unknown = [(name, k, v) for name, (_, law) in task.inputs.items() for k, v in law.items() if isinstance(v, str)]
    names, keys, parameters = zip(*unknown, strict=True)
    lower, upper = np.array([task.box[name] for name in parameters]).T
    study = f"""
    method id_method = 'inner' {inner} model_pointer = '{pointer}' output silent
    method id_method = 'outer' {outer} model_pointer = 'nested' output silent
    model id_model = 'nested' nested sub_method_pointer = 'inner'
      primary_variable_mapping = {words(names)} secondary_variable_mapping = {words(map(TARGETS.get, keys))}
      primary_response_mapping = {SCALE} 0 0 {SCALE} variables_pointer = 'box' responses_pointer = 'moments'
    variables id_variables = 'box' continuous_interval_uncertain = {len(lower)}
      lower_bounds = {words(lower)} upper_bounds = {words(upper)}
    responses id_responses = 'moments' response_functions = 2 numerical_gradients no_hessians
    """
    printed = execute(task, "outer", variables(task, task.laws(task.ends.mean(axis=0))) + model + study)
    found = re.findall(r"Min = *(\S+) +Max = *(\S+)", printed)[-2:]
    return {name: [float(end) / SCALE for end in ends] for name, ends in zip(("mean", "std"), found, strict=True)}


def predicted(task: Task, model: str, points: np.ndarray) -> np.ndarray:
    np.savetxt("points.dat", points)
    study = """
    method id_method = 'list' list_parameter_study import_points_file = 'points.dat' freeform output silent
      model_pointer = 'fit'
    """
    table = "tabular_data tabular_data_file = 'values.dat' freeform"
    execute(task, "list", variables(task, task.covering(1.0)) + model + study, table)
    return np.loadtxt("values.dat")[:, -1]


def bounds(
    task: Task,
    runs: int = 0,
    seed: int = 0,
    inner: str = "",
    outer: str = "",
    surrogate: str = "",
    widening: float = 1.0,
) -> Bounds:
    """Without a `surrogate`, the methods decide the number of runs."""
    if not surrogate:
        return nested(task, TRUTH, "truth", inner, outer)
    model = fit(task, runs, seed, widening, surrogate)
    if task.failure:
        return task.failure_bounds(lambda points: predicted(task, model, points))
    return nested(task, model, "fit", inner, outer)


if __name__ == "__main__":
    serve(bounds)
