"""Checks one peer against phleet, and times it: run_peer.py MODULE CLASS FOLDER. compare.py fills the folder."""

import importlib
import json
import resource
import sys
import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from closed_loop import TRAINED, Array, ClosedLoop, Tensors
from safetensors.numpy import load_file, save_file

BATCHES = (32, 128, 1024, 4096)
TRIAL_BATCH = 128  # at which the forms compete, and phleet's answers are known
MOST_TRAINING_SECONDS = 60


def relative_error(got: Array, want: Array) -> float:
    return float(np.linalg.norm(np.subtract(got, want)) / np.linalg.norm(want))


def time_calls(call: Callable[[], Any]) -> list[float]:
    seconds: list[float] = []
    while len(seconds) < 3 or sum(seconds) < 0.7:
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
    return seconds


class Session:
    """A peer, with the problem and weights of one run folder."""

    def __init__(self, kind: Any, folder: Path) -> None:
        self.kind, self.folder = kind, folder
        self.problem = tomllib.loads((folder / "problem.toml").read_text())
        self.weights = load_file(folder / "controller.safetensors")

    def peer(self, form: str) -> Any:
        return self.kind(
            ClosedLoop(self.kind.xp, self.kind.to_array, self.problem, self.weights, form.split("+")[0]), form
        )

    def trained(self) -> Tensors:
        return {name: self.kind.to_array(self.weights[name]) for name in TRAINED}

    def starts(self, count: int) -> Array:
        rows = np.loadtxt(self.folder / "starts.csv", np.float32, delimiter=",")
        return self.kind.to_array(np.resize(rows, (count, rows.shape[1])))

    def check(self, task: str, answer: Any) -> None:
        want = json.loads((self.folder / f"{task}.json").read_text())
        first, second = self.kind.to_numpy(answer[0]), answer[1]
        if task == "gradient":
            gradient = load_file(self.folder / "gradient.safetensors")
            errors = [relative_error(first, want["loss"]["total"]) / 5e-4]
            errors += [relative_error(self.kind.to_numpy(second[name]), gradient[name]) / 1e-2 for name in TRAINED]
        else:
            errors = [relative_error(first, [run["cost"] for run in want["runs"]]) / 5e-4]
            errors += [relative_error(self.kind.to_numpy(second), [run["closest"] for run in want["runs"]]) / 5e-3]
        if not all(error < 1 for error in errors):
            sys.exit(f"{self.kind.__name__} disagrees with phleet on the {task}: {errors} times the tolerances")

    def measure(self, task: str, form: str, batch: int) -> dict[str, Any]:
        call = partial(getattr(self.peer(form), task), self.trained(), self.starts(batch))
        began = time.perf_counter()
        answer = call()
        first_call = time.perf_counter() - began
        if batch == TRIAL_BATCH:
            self.check(task, answer)
        seconds = time_calls(call)
        return {
            "task": task,
            "form": form,
            "batch": batch,
            "rate": batch / float(np.median(seconds)),
            "noise": float(np.std(seconds) / np.mean(seconds)),
            "compile_seconds": max(first_call - float(np.median(seconds)), 0),
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }

    def draw(self, generator: np.random.Generator) -> Array:
        nominal = np.array([node["start"] for node in self.problem["plant"]["nodes"]])
        shift = generator.normal(size=(self.problem["training"]["batch"], *nominal.shape))
        length = self.problem["perturbation"]["radius"] * generator.random((*shift.shape[:2], 1)) ** 0.25
        starts = nominal + length * shift / np.linalg.norm(shift, axis=2, keepdims=True)
        return self.kind.to_array(starts.reshape(len(starts), -1).astype(np.float32))

    def train(self, form: str, out: Path) -> float | None:
        """The recipe's Adam. Returns the seconds without compiling, or None if it would take too long."""
        peer, spec, generator = self.peer(form), self.problem["training"], np.random.default_rng(0)
        self.check("gradient", peer.gradient(self.trained(), self.starts(spec["batch"])))
        mean, square = ({name: np.zeros_like(self.weights[name]) for name in TRAINED} for _ in range(2))
        began = time.perf_counter()
        for epoch in range(spec["epochs"]):
            if epoch == 10 and (time.perf_counter() - began) / epoch * spec["epochs"] > MOST_TRAINING_SECONDS:
                return None
            gradient = {
                name: self.kind.to_numpy(g)
                for name, g in peer.gradient(self.trained(), self.draw(generator))[1].items()
            }
            scale = min(1.0, spec["clip"] / sum(float(np.vdot(g, g)) for g in gradient.values()) ** 0.5)
            rate = (
                spec["learning_rate"]
                * (1 + float(np.cos(np.pi * epoch / spec["epochs"])))
                / 2
                / (1 - 0.9 ** (epoch + 1))
            )
            for name, g in gradient.items():
                mean[name] += 0.1 * (scale * g - mean[name])
                square[name] += 0.001 * ((scale * g) ** 2 - square[name])
                self.weights[name] = self.weights[name] - rate * mean[name] / (
                    np.sqrt(square[name] / (1 - 0.999 ** (epoch + 1))) + 1e-8
                )
        seconds = time.perf_counter() - began
        save_file(self.weights, out)
        return seconds


def main(module: str, name: str, folder: Path) -> None:
    kind = getattr(importlib.import_module(module), name)
    session = Session(kind, folder / "timed")
    trials = {task: [session.measure(task, form, TRIAL_BATCH) for form in kind.forms] for task in ("gradient", "sweep")}
    best = {task: max(entries, key=lambda entry: entry["rate"]) for task, entries in trials.items()}
    rates = [
        best[task] if batch == TRIAL_BATCH else session.measure(task, best[task]["form"], batch)
        for batch in BATCHES
        for task in best
    ]
    seconds = (
        Session(kind, folder / "recipe").train(best["gradient"]["form"], folder / f"{name}.safetensors")
        if kind.trains
        else None
    )
    (folder / f"{name}.json").write_text(
        json.dumps({"device": kind.device(), "trials": trials, "rates": rates, "training_seconds": seconds})
    )


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
