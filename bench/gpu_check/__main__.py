"""Checks this machine's GPU against its CPU, times both and JAX, and writes gpu-check.json."""

from __future__ import annotations

import argparse
import json
import signal
import sys
import tempfile
import time
from pathlib import Path

from .runner import Context, Failure, Results, run_steps
from .steps import all_steps
from .tables import tables

EPILOG = """exit codes: 0 if no step failed, 1 if one did, 2 for bad input, 130 if it was stopped.
Without a GPU, scripts/gpu-check --pack FILE.tar.xz [--architecture 90] makes a bundle for a machine that has one."""


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser("gpu-check", description=__doc__, epilog=EPILOG)
    made.add_argument("--programs", type=Path, required=True, help=argparse.SUPPRESS)
    made.add_argument("--flags-only", action="store_true", help=argparse.SUPPRESS)  # before a long build
    made.add_argument("--out", type=Path, metavar="FOLDER", help="default: gpu-check-DATE-TIME, in the current folder")
    made.add_argument(
        "--only", action="extend", type=lambda text: text.split(","), metavar="STEP,...", help="steps to run"
    )
    made.add_argument("--minutes", type=float, help="for all steps together; their limits grow with it")
    made.add_argument("--list", action="store_true", help="name the steps, and run none")
    made.add_argument("--rehearse", action="store_true", help="without a GPU: small jobs, on the emulator or the CPU")
    made.add_argument("--plant-fault", action="store_true", help="rehearse with wrong GPU results, which must fail")
    made.add_argument("--tables", type=Path, metavar="FILE", help="print a gpu-check.json as Markdown, and run nothing")
    return made


def print_tables(path: Path) -> None:
    path = path / "gpu-check.json" if path.is_dir() else path
    try:
        print(tables(json.loads(path.read_text(encoding="utf-8"))), end="")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise Failure(f"{path}: is not what this gpu-check writes ({error}). Give it a gpu-check.json") from error


def check(options: argparse.Namespace, scratch: Path) -> int:
    out = (options.out or Path(time.strftime("gpu-check-%Y%m%d-%H%M%S"))).resolve()
    rehearses = options.rehearse or options.plant_fault
    context = Context(options.programs.resolve(), out, scratch, rehearses, options.plant_fault)
    steps = all_steps(context)
    if options.list:
        print("".join(f"{step.name:30}{step.about}\n" for step in steps), end="")
        return 0
    unknown = set(options.only or ()) - {step.name for step in steps}
    if unknown:
        raise Failure(f"--only: there is no step {', '.join(sorted(unknown))}. See --list")
    if options.minutes is None:
        options.minutes = 30 if rehearses else 9.5  # the emulator interprets every thread in turn
    if not 0 < options.minutes <= 1440:
        raise Failure("--minutes: must be over 0, and at most 1440")
    results = Results(out, rehearses)
    if rehearses:
        print("This is a rehearsal. No GPU is used, and no time in it means anything.")
    run_steps(
        [step for step in steps if not options.only or step.name in options.only],
        context,
        results,
        60 * options.minutes,
    )
    print(f"\n{results.verdict()}\nAll is in {results.path}. For tables, give that to gpu-check --tables")
    return 0 if results.passed() else 1


def main() -> int:
    options = parser().parse_args()
    if options.flags_only:
        return 0
    # A scheduler ends a job with SIGTERM. The step under way is then stopped, and the results so far are kept.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        if options.tables:
            print_tables(options.tables)
            return 0
        with tempfile.TemporaryDirectory() as scratch:
            return check(options, Path(scratch))
    except (Failure, OSError) as error:
        print(f"gpu-check: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\ngpu-check: stopped. The steps so far are saved", file=sys.stderr)
        return 130


sys.exit(main())
