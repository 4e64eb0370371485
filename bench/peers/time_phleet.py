"""phleet's side of the comparison: its rates from phleet-bench, and its training."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

from climb import Climb, Point, climb
from phleet_runs import BUILD, RECIPE, output_of, phleet
from results import Result
from workloads import TASKS, Workload

CORES = len(os.sched_getaffinity(0))


def device_of_large_jobs() -> str:
    """The peers take a GPU if there is one, and `auto` does so for a job of this size."""
    return str(phleet("gradient", RECIPE, "--set=training.batch=32768")["device"])


def safe_rate(weights: Path) -> float:
    return float(phleet("sweep", RECIPE, "--weights", weights, "--samples", 50_000)["sweeps"][0]["rate"])


def train_until_safe(out: Path, device: str) -> tuple[int, float, float]:
    """The fewest epochs that make the recipe 99.9% safe, their seconds, and the safe share."""
    for epochs in (250, 500, 1000, 2000, 5000):
        where = ["--out", out, "--force", "--no-report", "--device", device]
        seconds = phleet("train", RECIPE, *where, f"--set=training.epochs={epochs}")["seconds"]
        safe = safe_rate(out / "controller.safetensors")
        if safe >= 0.999:
            break
    return epochs, seconds, safe


def peak_megabytes(folder: Path, task: str, batch: int) -> float:
    # Through GNU time, as a child of this process would inherit its peak.
    size = f"--set=training.batch={batch}" if task == "gradient" else f"--samples={batch}"
    output_of("/usr/bin/time", "-f", "%M", "-o", folder / "peak", BUILD / "phleet", task, folder / "timed", size)
    return int((folder / "peak").read_text()) / 1024


class Bench:
    def __init__(self, device: str) -> None:
        self.device, self.commit = device, ""

    def run(self, pattern: str, *flags: str) -> str:
        where = ["--device", self.device, "--threads", CORES]
        return output_of(BUILD / "phleet-bench", *where, f"--benchmark_filter=^{pattern}/", *flags)

    def point(self, task: str, case: str, form: str, batch: int) -> Point:
        flags = "--benchmark_format=json", "--benchmark_repetitions=3", "--benchmark_min_time=0.1"
        report = json.loads(self.run(f"{TASKS[task]}/{case}/{batch}", *flags))
        self.commit = report["context"]["commit"]
        figures: dict[str, Any] = {run.get("aggregate_name"): run[f"{TASKS[task]}s"] for run in report["benchmarks"]}
        return Point(form, batch, figures["median"], figures["cv"])

    def measure(self, workload: Workload, folder: Path) -> Result:
        """Goes up the batches that phleet-bench has for the case."""
        climbs = {}
        for task, name in TASKS.items():
            listed = self.run(f"{name}/{workload.case}", "--benchmark_list_tests").split()
            batches = sorted(int(line.split("/")[2]) for line in listed)
            measure = partial(self.point, task, workload.case)
            found = climbs[task] = climb(measure, [""], batches[1:], Climb([], {}))
            found.points.insert(0, measure("", batches[0]))
            found.best.megabytes = peak_megabytes(folder, task, found.best.batch)
        return Result(self.device, climbs)
