"""Runs phleet-bench, which checks each answer and then times it. A benchmark's name is TASK/CASE/SIZE."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from .runner import Context, Failure

SUFFIX = "/real_time"  # that Google Benchmark adds to each name
COUNTERS = "size gradients rollouts epochs per_node_stage error tolerance kernel_seconds launches roofline".split()


def all_names(context: Context) -> list[str]:
    listed = context.run(context.program("phleet-bench", "cpu"), "--benchmark_list_tests").out
    return [name.replace(SUFFIX, "") for name in listed.split()]


def command(context: Context, device: str, names: Sequence[str], small: bool) -> list[object]:
    """Small jobs run once."""
    if not names:
        raise Failure("phleet-bench has no benchmark for this step")
    flags = ["--small", "--benchmark_min_time=0.000001"] if small else ["--benchmark_min_time=0.15"]
    chosen = f"--benchmark_filter=^({'|'.join(names)}){SUFFIX}"
    return [context.program("phleet-bench", device), "--device", device, "--threads", "all", chosen, *flags]


def runs_in(report: str) -> Iterator[dict[str, Any]]:
    """Also of a report that breaks off, as the program was stopped."""
    for start in re.finditer(r'\{\s*"name":', report):
        try:
            yield json.JSONDecoder().raw_decode(report, start.start())[0]
        except ValueError:
            return


def record_of(run: dict[str, Any], device: str) -> dict[str, Any]:
    record = {"name": run["name"].replace(SUFFIX, ""), "device": device}
    if run.get("error_occurred"):
        return {**record, "failure": run["error_message"]}
    counters = {name: run[name] for name in COUNTERS if math.isfinite(run.get(name, math.nan))}
    return {**record, "on": run["label"], "seconds": run["real_time"] / 1e3, "runs": run["iterations"], **counters}


def run(device: str, names: Sequence[str], context: Context) -> None:
    """The names must be in phleet-bench's order."""
    report = context.scratch / "benchmarks.json"
    report.write_text("")
    ending: Failure | None = None
    try:
        context.run(*command(context, device, names, context.rehearses), f"--benchmark_out={report}")
    except Failure as failure:
        ending = failure
    records = context.figures["benchmarks"] = [record_of(one, device) for one in runs_in(report.read_text())]
    failures = [f"{record['name']}: {record['failure']}" for record in records if "failure" in record]
    if len(records) < len(names):
        raise type(ending or Failure())("\n".join([*failures, f"{names[len(records)]}: {ending or 'it did not run'}"]))
    if failures or ending:
        raise Failure("\n".join(failures) or str(ending))
