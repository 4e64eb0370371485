"""JAX's rates for one workload, at a batch that fills a GPU, in as many forms as there is time for. gpu-check runs it.

Each form must match phleet's answers before it is timed. A rate leaves out compiling and drawing.
"""

import argparse
import importlib
import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from phleet_runs import prepare_workload
from session import Session, time_calls
from workloads import TASKS, WORKLOADS

BATCHES = {"plain": 65536, "rough": 16384, "crowd1000": 256}


def trials(session: Session) -> Iterator[tuple[str, str]]:
    """Tasks and forms, so that every task has had a form before any has a second."""
    kind = session.kind
    of_tasks = [[(task, form) for form in kind.forms[task] if kind.suits(session.problem, form)] for task in TASKS]
    return (trial for turn in zip_longest(*of_tasks) for trial in turn if trial)


def measure(session: Session, task: str, form: str, batch: int) -> dict[str, Any]:
    """At a smaller batch, if this one does not fit."""
    try:
        peer = session.peer(form, batch)
        call = partial(getattr(peer, task), session.trained(), peer.place(session.scenarios(batch)))
        errors = session.check(task, call(), batch)
    except Exception as error:
        if "RESOURCE_EXHAUSTED" not in str(error) or batch // 4 < max(session.answered):
            raise
        return measure(session, task, form, batch // 4)
    rate = batch / statistics.median(time_calls(call))
    return {"form": form, "batch": batch, "rate": rate, "errors": errors, "device": session.kind.device()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=BATCHES)
    parser.add_argument("out", type=Path, help="gets the rates so far, after each")
    parser.add_argument("--seconds", type=float, default=60, help="after which no further form is begun")
    parser.add_argument("--small", action="store_true", help="at the workload's least batch")
    options = parser.parse_args()
    began, workload = time.monotonic(), WORKLOADS[options.workload]
    workload = replace(workload, batches=workload.batches[:1] if options.small else workload.batches[1:2])
    batch = workload.batches[0] if options.small else BATCHES[options.workload]
    module, name = workload.peers["JAX"].split(".")
    points: list[dict[str, Any]] = []
    with tempfile.TemporaryDirectory() as scratch:
        prepare_workload(Path(scratch), workload)
        session = Session(getattr(importlib.import_module(module), name), Path(scratch, "timed"), workload.tolerances)
        for task, form in trials(session):
            if len(points) >= len(TASKS) and time.monotonic() - began > options.seconds:
                break
            points.append({"job": f"{TASKS[task]}/{workload.case}", **measure(session, task, form, batch)})
            options.out.with_suffix(".partial").write_text(json.dumps(points))
            options.out.with_suffix(".partial").replace(options.out)


if __name__ == "__main__":
    main()
