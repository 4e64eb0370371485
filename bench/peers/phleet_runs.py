"""What the comparisons share: running phleet, and printing tables."""

import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from workloads import Workload

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("PHLEET_BUILD", ROOT / "build/release"))
RECIPE = ROOT / "configs/robots12.toml"


def output_of(*words: object, cwd: Path | None = None) -> str:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, cwd=cwd)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done.stdout


def phleet(*words: object) -> Any:
    return json.loads(output_of(BUILD / "phleet", *words, "--json"))


def prepare(folder: Path, problem: Path, batches: Sequence[int], *changes: str, seconds: float | None = None) -> None:
    """A run folder, untrained unless `changes` say otherwise. For each batch it has scenarios, and phleet's answers."""
    settings = (f"--set={change}" for change in ("training.epochs=0", *changes))
    phleet("train", problem, "--out", folder, "--no-report", *settings)
    for batch in batches:
        answers = folder / "answers" / str(batch)
        answers.mkdir(parents=True)
        scenarios, duration = answers / "scenarios.safetensors", ["--duration", seconds] if seconds else []
        phleet("sweep", folder, "--samples", batch, "--save-starts", scenarios, *duration)
        given = [folder, "--scenarios", scenarios]
        gradient = phleet("gradient", *given, "--out", answers / "gradient.safetensors")
        (answers / "gradient.json").write_text(json.dumps(gradient))
        (answers / "sweep.json").write_text(json.dumps(phleet("simulate", *given)))


def prepare_workload(folder: Path, workload: Workload) -> None:
    """Makes the run folder `timed` in `folder`."""
    problem = ROOT / f"configs/{workload.problem}.toml"
    if workload.robots:
        output_of(BUILD / "phleet", "init", workload.problem, "--robots", workload.robots, cwd=folder)
        problem = folder / problem.name
    prepare(folder / "timed", problem, workload.batches[:2], *workload.changes, seconds=workload.drawn_seconds)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows]) + "\n"
