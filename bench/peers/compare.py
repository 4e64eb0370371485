"""Runs phleet and its peers one after another on the same cores, and writes a table and a plot."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from phleet_runs import BUILD, RECIPE, ROOT, markdown, phleet, prepare
from run_peer import BATCHES, MOST_TRAINING_SECONDS, TRIAL_BATCH

PEERS = {
    "JAX": ("jax_peer", "Scan"),
    "JAX, diffrax": ("jax_peer", "Diffrax"),
    "PyTorch, eager": ("torch_peer", "Eager"),
    "PyTorch, compiled": ("torch_peer", "Compiled"),
}
TASKS = {"gradient": "gradients/s", "sweep": "rollouts/s"}
CORES = len(os.sched_getaffinity(0))
Result = dict[str, Any]


def peak_megabytes(*words: object) -> float:
    # Through GNU time, as a child of this process would inherit its peak.
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%M", BUILD / "phleet", *map(str, words)], capture_output=True, check=True
    )
    return int(done.stderr.split()[-1]) / 1024


def safe_rate(weights: Path) -> float:
    return float(phleet("sweep", RECIPE, "--weights", weights, "--samples", 50_000)["sweeps"][0]["rate"])


def measure_phleet(folder: Path) -> tuple[Result, int, Result]:
    """Also returns the fewest epochs that made the recipe 99.9% safe, and the machine."""
    # The peers take a GPU if there is one, and `auto` does so for a job of this size.
    device = phleet("gradient", RECIPE, "--set=training.batch=32768")["device"]
    for epochs in (250, 500, 1000, 2000, 5000):
        where = ["--out", folder / "own", "--force", "--no-report", "--device", device]
        trained = phleet("train", RECIPE, *where, f"--set=training.epochs={epochs}")
        safe = safe_rate(folder / "own/controller.safetensors")
        if safe >= 0.999:
            break
    flags = [
        f"--benchmark_filter=robots12/({'|'.join(map(str, BATCHES))})/",
        "--benchmark_repetitions=5",
        "--benchmark_min_time=0.15",
    ]
    command = [
        BUILD / "phleet-bench",
        "--device",
        device,
        "--threads",
        CORES,
        "--benchmark_format=json",
        *flags,
    ]
    bench = json.loads(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)
    figures = {entry["name"]: entry for entry in bench["benchmarks"]}
    rates = []
    for batch in BATCHES:
        megabytes = peak_megabytes("gradient", folder / "timed", f"--set=training.batch={batch}")
        for task, name in (("gradient", "gradient"), ("sweep", "rollout")):
            median, noise = (
                figures[f"{name}/robots12/{batch}/real_time_{kind}"][f"{name}s"] for kind in ("median", "cv")
            )
            rates.append(
                {
                    "task": task,
                    "form": "",
                    "batch": batch,
                    "rate": median,
                    "noise": noise,
                    "compile_seconds": 0,
                    "megabytes": megabytes,
                }
            )
    return (
        {"device": trained["device"], "rates": rates, "training_seconds": trained["seconds"], "safe": safe},
        epochs,
        bench["context"],
    )


def rates_of(result: Result, task: str) -> list[Result]:
    return [entry for entry in result["rates"] if entry["task"] == task]


def tables(results: dict[str, Result], epochs: int) -> str:
    text = ""
    for task, unit in TASKS.items():
        best = {name: max(entry["rate"] for entry in rates_of(result, task)) for name, result in results.items()}
        rows = []
        for name, result in results.items():
            entries = rates_of(result, task)
            rates = [f"{entry['rate']:,.0f} ±{entry['noise']:.0%}" for entry in entries]
            compiling = max(entry["compile_seconds"] for entry in entries)
            rows.append([name, entries[0]["form"], *rates, f"{best['phleet'] / best[name]:.1f}×", f"{compiling:.1f} s"])
        text += markdown(
            [unit, "best form", *(f"batch {batch}" for batch in BATCHES), "phleet's lead", "compiling"], rows
        )
    rows = []
    for name, result in results.items():
        seconds = result["training_seconds"]
        training = ["not run", ""] if seconds is None else [f"{seconds:.1f} s", f"{result['safe']:.3%}"]
        rows.append(
            [name, result["device"], *training, f"{max(entry['megabytes'] for entry in result['rates']):,.0f} MB"]
        )
    text += markdown(["", "device", f"training, {epochs} epochs", "collision-free", "peak memory"], rows)
    return text + f"A training is not run if it would take over {MOST_TRAINING_SECONDS} s, or through diffrax.\n"


def plot(results: dict[str, Result], title: str, path: Path) -> None:
    plt.style.use("tableau-colorblind10")
    plt.rcParams["svg.fonttype"] = "none"
    figure, panels = plt.subplots(1, len(TASKS), figsize=(9, 3.8), layout="constrained")
    for panel, (task, unit) in zip(panels, TASKS.items(), strict=True):
        for marker, (name, result) in zip("osD^v", results.items(), strict=False):
            rates, noises = zip(
                *((entry["rate"], entry["rate"] * entry["noise"]) for entry in rates_of(result, task)), strict=True
            )
            panel.errorbar(BATCHES, rates, noises, marker=marker, label=name)
        panel.set(xscale="log", yscale="log", xlabel="batch", ylabel=unit, xticks=BATCHES, xticklabels=BATCHES)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(results))
    figure.suptitle(title, fontsize=10)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build/peers")
    parser.add_argument("--only", action="append", choices=PEERS, help="a peer to run; repeatable")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        timed = ("perturbation.radius=0.5", "evaluation={integrator='midpoint',substeps=4}")
        prepare(folder / "timed", ROOT / "configs/paper/time-varying.toml", TRIAL_BATCH, *timed)
        own, epochs, context = measure_phleet(folder)
        prepare(folder / "recipe", RECIPE, 32)
        (folder / "recipe/problem.toml").write_text((folder / "own/problem.toml").read_text())
        results = {"phleet": own}
        for name in options.only or PEERS:
            print(f"Running {name}", file=sys.stderr)
            module, kind = PEERS[name]
            subprocess.run(
                [sys.executable, str(Path(__file__).with_name("run_peer.py")), module, kind, scratch], check=True
            )
            results[name] = json.loads((folder / f"{kind}.json").read_text())
            if results[name]["training_seconds"] is not None:
                results[name]["safe"] = safe_rate(folder / f"{kind}.safetensors")

    processor = next(
        (
            line.split(": ")[1]
            for line in Path("/proc/cpuinfo").read_text().splitlines()
            if line.startswith("model name")
        ),
        "",
    )
    machine = f"{CORES} cores of {processor}, commit {context['commit']}"
    text = f"{machine}\n\n{tables(results, epochs)}"
    (options.out / "results.json").write_text(
        json.dumps({"format_version": 1, "machine": machine, "results": results}, indent=1)
    )
    (options.out / "table.md").write_text(text)
    plot(results, machine, options.out / "peers.svg")
    print(f"{text}\nWrote {options.out}")


if __name__ == "__main__":
    main()
