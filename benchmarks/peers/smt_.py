"""SMT's multi-fidelity Kriging, with its default options: the time to fit each set of runs, and its predictions."""

import json
import sys
import time

import numpy as np
from smt.applications import MFK


def fitted(case: dict) -> dict:
    model = MFK(theta0=[1e-2] * len(case["points"][0]), print_global=False)
    model.set_training_values(np.array(case["low_points"]), np.array(case["low_values"]), name=0)
    model.set_training_values(np.array(case["points"]), np.array(case["values"]))
    started = time.process_time()
    model.train()
    seconds = time.process_time() - started
    return {"seconds": seconds, "predictions": model.predict_values(np.array(case["test"])).ravel().tolist()}


if __name__ == "__main__":
    print(json.dumps({"fits": [fitted(case) for case in json.load(sys.stdin)]}))
