"""Times the jobs of docs/gpu.md on the CPU, on the GPU and in JAX, and says which device `auto` takes.

phleet's times are the whole command's, with the start of CUDA. JAX's are its compiled calls alone: they leave out
compiling, drawing starts, Adam and a search's steps. JAX must match phleet's answers before it is timed.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
from jax_peer import Scan
from phleet_runs import RECIPE, markdown, prepare
from session import Session
from workloads import WORKLOADS

EVALUATION = "evaluation={integrator='midpoint',substeps=4}"  # the one that the JAX peer has
PAIRS = 66
TRIAL_BATCH = 128  # at which the forms compete
Calls = list[tuple[int, Callable[[], Any]]]  # how often each is made


@dataclass
class Job:
    name: str
    words: list[object]
    in_jax: Callable[[str], Calls] | None  # for a form of the peer


def jobs_of(session: Session, folder: Path, scale: float) -> list[Job]:
    def scaled(count: int) -> int:
        return max(1, round(scale * count))

    epochs, restarts, aim_restarts, samples = scaled(500), 1 + scaled(63), scaled(32), scaled(1 << 20)
    weights = session.trained()

    def peer_and_starts(form: str, batch: int) -> tuple[Any, Any]:
        peer = session.peer(form, batch)
        return peer, peer.place(session.scenarios(batch))

    def training(form: str) -> Calls:
        peer, starts = peer_and_starts(form, 32)
        return [(epochs, lambda: peer.gradient(weights, starts))]

    def restarting(form: str) -> Calls:
        peer, starts = peer_and_starts(form, 32)
        gradients = jax.jit(jax.vmap(peer.mean_gradient, (0, None)))
        stacked = {name: jax.numpy.stack([w] * restarts) for name, w in weights.items()}
        return [(scaled(100), lambda: gradients(stacked, starts))]

    def searching(form: str) -> Calls:
        def round_of(candidates: int) -> Callable[[], Any]:
            peer, starts = peer_and_starts(form, candidates * aim_restarts)
            slopes = jax.jit(jax.grad(lambda starts: peer.compiled_sweep(weights, starts)[1].sum()))
            return lambda: slopes(starts)

        return [(8, round_of(PAIRS + 8)), (20, round_of(32)), (60, round_of(8))]

    def sweeping(form: str) -> Calls:
        batch = min(samples, 1 << 16)
        peer, starts = peer_and_starts(form, batch)
        return [(samples // batch, lambda: peer.sweep(weights, starts))]

    def train(problem: Path, *changes: str) -> list[object]:
        settings = [f"--set=training.{change}" for change in changes]
        return ["train", problem, "--out", folder / "run", "--force", "--no-report", *settings]

    run = session.folder
    return [
        Job(f"12 robots, batch 32, {epochs} epochs", train(RECIPE, f"epochs={epochs}"), training),
        Job(
            f"{restarts} restarts of {scaled(100)} epochs",
            train(RECIPE, "epochs=0", f"restarts={restarts}", f"restart_epochs={scaled(100)}"),
            restarting,
        ),
        Job(f"falsify --restarts {aim_restarts}", ["falsify", run, "--restarts", aim_restarts], searching),
        Job(f"sweep of {samples:,}", ["sweep", run, "--samples", samples], sweeping),
        Job(
            f"1,000 robots, batch 32, {scaled(50)} epochs",
            train(folder / "fleet.toml", "batch=32", f"epochs={scaled(50)}"),
            None,
        ),
    ]


def phleet_seconds(program: Path, job: Job, device: str) -> tuple[float, str]:
    """Also returns what it said."""
    began = time.perf_counter()
    done = subprocess.run([program, *map(str, job.words), "--device", device], capture_output=True, text=True)
    if done.returncode != 0:
        raise SystemExit(f"{job.name}, on {device}: {done.stderr}")
    return time.perf_counter() - began, done.stderr


def jax_seconds(calls: Calls) -> float:
    for _, call in calls:
        jax.block_until_ready(call())
    began = time.perf_counter()
    for count, call in calls:
        for _ in range(count):
            jax.block_until_ready(call())
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path)
    parser.add_argument("--scale", type=float, default=1, help="shrinks every job")
    parser.add_argument("--devices", default="cpu,cuda")
    options = parser.parse_args()
    program, devices = options.program.resolve(), options.devices.split(",")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run([program, "init", "fleet", "--robots", "1000"], cwd=folder, check=True, capture_output=True)
        prepare(folder / "robots", RECIPE, [32], EVALUATION)
        session = Session(Scan, folder / "robots", WORKLOADS["plain"].tolerances)
        session.measure("sweep", "dense", TRIAL_BATCH)
        trials = [session.measure("gradient", form, TRIAL_BATCH) for form in Scan.forms["gradient"]]
        form = max(trials, key=lambda trial: trial.rate).form
        rows = []
        for job in jobs_of(session, folder, options.scale):
            own = [f"{phleet_seconds(program, job, device)[0]:.2f}" for device in devices]
            peer = f"{jax_seconds(job.in_jax(form)):.2f}" if job.in_jax else "not written"
            chosen = "cuda" if "device: GPU" in phleet_seconds(program, job, "auto")[1] else "cpu"
            rows.append([job.name, *own, peer, chosen])
    print(markdown(["seconds", *devices, f"JAX ({form}) on {Scan.device()}", "auto takes"], rows))


if __name__ == "__main__":
    main()
