"""The least cost that any controller, even a central one, can have on a linear plant: central_optimum.py PROBLEM...

The input may vary within a step. The least effort that moves the state by v beyond its free motion is then
vᵀ G⁻¹ v / h, with G the one-step controllability Gramian, and the Riccati recursion follows.
"""

import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

Matrix = np.ndarray[Any, np.dtype[np.float64]]


def node_matrices(keys: dict[str, Any]) -> tuple[Matrix, Matrix, Matrix]:
    """Ω − R, Q and G."""
    n = len(keys["start"])
    if keys.get("ridges"):
        sys.exit("a ridge makes this plant nonlinear")
    if "kind" in keys:
        eye = np.eye(n // 2)
        blocks = (
            [[-keys.get("damping", 0), -1], [1, 0]],
            np.diag([1 / keys.get("mass", 1), keys["stiffness"]]),
            [[1, 0]],
        )
        structure, quadratic, ports = (np.kron(block, eye) for block in blocks)
        return structure, quadratic, ports
    omega, r, q = (
        np.array(keys.get(name, np.zeros((n, n))), float) for name in ("interconnection", "dissipation", "quadratic")
    )
    return omega - r, q, np.array(keys.get("ports", []), float).reshape(-1, n)


def exponential(a: Matrix) -> Matrix:
    halvings = 12
    term = total = np.eye(len(a))
    for power in range(1, 12):
        term = term @ a / (power * 2**halvings)
        total = total + term
    return np.linalg.matrix_power(total, 2**halvings)


def optimum(problem: dict[str, Any]) -> float:
    nodes = [problem["models"][node["model"]] | node for node in problem["plant"]["nodes"]]
    ends = np.cumsum([len(node["start"]) for node in nodes])
    places = [slice(end - len(node["start"]), end) for node, end in zip(nodes, ends, strict=True)]
    n = ends[-1]
    structure, quadratic, inputs = np.zeros((3, n, n))
    for node, place in zip(nodes, places, strict=True):
        structure[place, place], quadratic[place, place], ports = node_matrices(node)
        inputs[place, place] = ports.T @ ports
    for coupling in problem["plant"].get("couplings", []):
        i, j = (places[index] for index in coupling["nodes"])
        structure[i, j] += coupling["block"]
        structure[j, i] -= np.transpose(coupling["block"])

    # Van Loan's block exponential gives the free motion and the Gramian together.
    a, loss, steps = structure @ quadratic, problem["loss"], problem["horizon"]["steps"]
    h = problem["horizon"]["duration"] / steps
    both = exponential(h * np.block([[a, inputs], [np.zeros((n, n)), -a.T]]))
    motion = both[:n, :n]
    reach = both[:n, n:] @ motion.T * h / loss["control_weight"]
    weights = np.concatenate([node.get("state_weights", np.ones(len(node["start"]))) for node in nodes])
    value = stage = loss.get("state_weight", 1) * np.diag(weights)
    for _ in range(steps):
        value = stage + motion.T @ np.linalg.solve(np.eye(n) + value @ reach, value) @ motion
    error = np.concatenate([np.subtract(node["start"], node.get("target", 0)) for node in nodes])
    return float(error @ value @ error)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(f"{name}: {optimum(tomllib.loads(Path(name).read_text())):.6g}")
