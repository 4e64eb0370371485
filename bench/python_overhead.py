"""What a gradient at batch 32 costs from Python, beside the library's own time, taken in turns in one run.

PYTHONPATH=build/release/python scripts/python bench/python_overhead.py build/release/phleet-bench
"""

import json
import subprocess
import sys
import time

import numpy as np
import phleet

BATCH = 32
TURNS = 60
SECONDS = 0.05
CASES = {"recipe-robots12": "robots12", "robots12": "paper/time-varying"}  # the benchmark's name, and the problem's


def library_seconds(bench: str, case: str) -> float:
    """The kernels and the loss alone, without the copies into tensors."""
    flags = [f"--benchmark_filter=^gradient/{case}/{BATCH}(/|$)", f"--benchmark_min_time={SECONDS}"]
    done = subprocess.run([bench, "--threads", "1", *flags, "--benchmark_format=json"], capture_output=True, check=True)
    return BATCH / float(json.loads(done.stdout)["benchmarks"][0]["gradients"])


def python_seconds(controller: phleet.Controller, starts: np.ndarray) -> float:
    calls, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < SECONDS:
        phleet.gradient(controller, starts=starts, device="cpu", threads=1)
        calls += 1
    return elapsed / calls


def main() -> None:
    for case, name in CASES.items():
        problem = phleet.Problem.shipped(name)
        controller = phleet.Controller(problem)
        starts = problem.start + np.random.default_rng(0).uniform(-0.25, 0.25, (BATCH, len(problem.start)))
        python_seconds(controller, starts)
        turns = [(python_seconds(controller, starts), library_seconds(sys.argv[1], case)) for _ in range(TURNS)]
        # The quickest turn of each is the one that other work disturbed least.
        python, library = np.min(turns, axis=0)
        print(f"{name}: {1e6 * python:.0f} µs, {python / library:.2f} times the library's {1e6 * library:.0f} µs")


if __name__ == "__main__":
    main()
