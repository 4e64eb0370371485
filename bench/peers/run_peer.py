"""Checks and times one peer: run_peer.py WORKLOAD PEER FOLDER. compare.py fills the folder."""

import importlib
import pickle
import sys
from functools import partial
from pathlib import Path

from climb import Climb, climb
from results import Result
from session import Session
from workloads import TASKS, WORKLOADS


def climb_forms(session: Session, task: str, batches: tuple[int, ...]) -> Climb:
    """The smallest batch is for the form that leads at the next, as each form and batch must be compiled."""
    measure, kind = partial(session.measure, task), session.kind
    forms = [form for form in kind.forms[task] if kind.suits(session.problem, form)]
    found = climb(measure, forms, batches[1:], Climb([], {}))
    for variant in kind.variants(found.best.form):
        best_batch = found.best.batch
        found.points.append(measure(variant, best_batch))
        if found.best.form == variant:
            found = climb(measure, [variant], batches[batches.index(best_batch) :], found)
    found.points.insert(0, measure(found.best_at(batches[1]).form, batches[0]))
    return found


def main(workload_name: str, peer: str, folder: Path) -> None:
    workload = WORKLOADS[workload_name]
    module, name = workload.peers[peer].split(".")
    kind = getattr(importlib.import_module(module), name)
    session = Session(kind, folder / "timed", workload.tolerances)
    result = Result(kind.device(), {task: climb_forms(session, task, workload.batches) for task in TASKS})
    if kind.trains:
        form = result.climbs["gradient"].best_at(workload.batches[0]).form
        recipe = Session(kind, folder / "recipe", workload.tolerances)
        result.training_seconds = recipe.train(form, folder / "peer.safetensors")
    (folder / "peer.pickle").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
