"""Runs phleet and its peers one after another on the same cores, and writes tables and a plot."""

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from phleet_runs import RECIPE, ROOT, prepare, prepare_workload
from results import Result, Results, plot, tables
from time_phleet import CORES, Bench, device_of_large_jobs, safe_rate, train_until_safe
from workloads import WORKLOADS


def run_peer(workload: str, peer: str, folder: Path) -> Result:
    print(f"{workload}: {peer}", file=sys.stderr)
    if subprocess.run([sys.executable, Path(__file__).with_name("run_peer.py"), workload, peer, folder]).returncode:
        sys.exit(f"{peer} failed on the workload {workload}")
    result: Result = pickle.loads((folder / "peer.pickle").read_bytes())
    if result.training_seconds is not None:
        result.safe = safe_rate(folder / "peer.safetensors")
    return result


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(": ")[1] for line in lines if line.startswith("model name")), "")


def write(results: Results, machine: str, epochs: int | None, out: Path) -> str:
    text = f"{machine}\n\n{tables(results, epochs)}"
    (out / "results.json").write_text(
        json.dumps({"format_version": 1, "machine": machine, "results": results}, indent=1, default=asdict)
    )
    (out / "table.md").write_text(text)
    plot(results, machine, out / "peers.svg")
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build/peers")
    parser.add_argument("--workload", action="append", choices=WORKLOADS, help="a workload to run; repeatable")
    parser.add_argument("--only", action="append", choices=WORKLOADS["plain"].peers, help="a peer to run; repeatable")
    options = parser.parse_args()
    peers = {
        name: chosen
        for name in options.workload or WORKLOADS
        if (chosen := [peer for peer in WORKLOADS[name].peers if not options.only or peer in options.only])
    }
    if not peers:
        parser.error("none of these peers is written for these workloads")
    options.out.mkdir(parents=True, exist_ok=True)
    bench, epochs = Bench(device_of_large_jobs()), None
    results: Results = {}
    for name, chosen in peers.items():
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: phleet", file=sys.stderr)
            folder = Path(scratch)
            prepare_workload(folder, WORKLOADS[name])
            own = bench.measure(WORKLOADS[name], folder)
            if name == "plain":
                epochs, own.training_seconds, own.safe = train_until_safe(folder / "own", bench.device)
                prepare(folder / "recipe", RECIPE, [32])
                (folder / "recipe/problem.toml").write_text((folder / "own/problem.toml").read_text())
            results[name] = {"phleet": own} | {peer: run_peer(name, peer, folder) for peer in chosen}
        # After each workload, as a whole comparison is long.
        text = write(results, f"{CORES} cores of {processor()}, commit {bench.commit}", epochs, options.out)
    print(f"{text}Wrote {options.out}")


if __name__ == "__main__":
    main()
