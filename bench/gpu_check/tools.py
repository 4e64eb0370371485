"""NVIDIA's sanitizer and profilers. A machine may lack them, or forbid them, and then that is only noted."""

from __future__ import annotations

import csv
import glob
import os
import re
import shutil
from collections.abc import Sequence

from . import benchmarks, commands
from .runner import Context, Done, Failure, Note

FOLDERS = (
    "/usr/local/cuda/bin",
    "/opt/nvidia/nsight-*/*",
    "/opt/nvidia/nsight-*/*/bin",
    "/opt/nvidia/nsight-*/*/host/target-linux-*",
)
REFUSAL = re.compile(
    r".*(Device not supported|(?i:profiling|collection) is not supported|Failed to initialize|ERR_NV\w+"
    r"|driver resource was unavailable|failed to connect to the CUDA driver|before first instrumented API call).*"
)
FINDING = re.compile(r"^=+ (Invalid __|(Error|Warning): Race|Barrier error)", re.MULTILINE)
# One for each kind of kernel, and for the statistics.
SANITIZED = (
    "gradient/shipped-robots12/full",
    "rollout/shipped-robots12/full",
    "aim/large-robots12/full",
    "restarts/large-robots12/64",
    "gradient/paused-robots12/full",
    "gradient/f64-robots12/full",
    "gradient/shipped-robots12-rough/full",
    "gradient/shipped-carts/full",
    "gradient/shipped-crowd1000/full",
    "gradient/shipped-fleet1000/full",
)
METRICS = (
    "gpu__time_duration.sum",
    "launch__registers_per_thread",
    "sm__throughput.avg.pct_of_peak_sustained_elapsed",
    "gpu__dram_throughput.avg.pct_of_peak_sustained_elapsed",
    "sm__warps_active.avg.pct_of_peak_sustained_active",
    "smsp__inst_executed.sum",
)


def find(tool: str) -> str | None:
    folders = [folder for pattern in FOLDERS for folder in sorted(glob.glob(pattern), reverse=True)]
    return shutil.which(tool, path=os.pathsep.join([os.environ.get("PATH", ""), *folders]))


def run_under(context: Context, tool: str, flags: Sequence[object], target: Sequence[object]) -> Done:
    """A rehearsal first runs the target alone, as no tool can follow it into the emulator."""
    if context.rehearses:
        context.run(*target)
    path = find(tool)
    if not path:
        raise Note(f"{tool} is not installed" + (", so its job ran without it" if context.rehearses else ""))
    done = context.run(path, *flags, *target, check=False)
    refusal = REFUSAL.search(done.out + done.err)
    if refusal and not FINDING.search(done.out + done.err):
        raise Note(f"{tool} cannot work here: {refusal[0].strip('= ')}")
    if done.code != 0:
        finding = FINDING.search(done.out)
        raise Failure(
            f"{tool} ended with {done.code}\n" + (done.out[finding.start() :][:1500] if finding else done.last_words())
        )
    return done


def sanitize(tool: str, context: Context) -> None:
    # phleet checks every call itself, and the runtime's own probes of the driver would count as errors.
    flags = "--tool", tool, "--target-processes=all", "--error-exitcode=1", "--report-api-errors=no"
    run_under(context, "compute-sanitizer", flags, benchmarks.command(context, "cuda", SANITIZED, small=True))


def metrics_in(table: str) -> dict[str, str]:
    """From ncu's raw page: a row of names, one of units, and one for each kernel."""
    names, units, values = list(csv.reader(line for line in table.splitlines() if line.startswith('"')))[:3]
    return {name: f"{value} {unit}".strip() for name, unit, value in zip(names, units, values) if name in METRICS}


def profile_kernels(context: Context) -> None:
    samples = 33 if context.rehearses else 25_344  # three waves of an H100
    context.run(context.program("phleet", "cpu"), *commands.train(context, "robots12", "profiled", epochs=0))
    jobs = {
        "gradient": ("differentiate_tiles", ["gradient", "profiled", f"--set=training.batch={samples}"]),
        "sweep": ("evaluate_tiles", ["sweep", "profiled", f"--samples={samples}"]),
    }
    profiles = context.figures["profiles"] = {}
    for name, (kernel, words) in jobs.items():
        report = context.out / f"{name}.ncu-rep"
        # It leaves the clocks alone, as others may share the GPU.
        flags = [
            "--set=full",
            "--clock-control=none",
            "--target-processes=all",
            "--launch-count=1",
            "--force-overwrite",
        ]
        flags += [f"--kernel-name=regex:{kernel}", f"--export={report}"]
        if name == "sweep":  # the launches before its chunks check the steps, on one sample
            flags += ["--nvtx", "--nvtx-include=sweep chunk/"]
        run_under(context, "ncu", flags, [context.program("phleet", "cuda"), *words, "--device=cuda"])
        if not report.exists():
            raise (Note if context.rehearses else Failure)(f"ncu met no kernel named {kernel}")
        profiles[report.name] = metrics_in(context.run(find("ncu"), "--import", report, "--page=raw", "--csv").out)


def profile_timeline(context: Context) -> None:
    report = context.out / "training.nsys-rep"
    flags = "profile", "--trace=cuda,nvtx", "--sample=none", "--cpuctxsw=none", f"--output={report.with_suffix('')}"
    run_under(
        context, "nsys", flags, [context.program("phleet", "cuda"), *commands.restarts(context, 20), "--device=cuda"]
    )
    if not report.exists():
        raise Note("this nsys made no report. A full Nsight Systems can import a training.qdstrm that it left")
    sums = context.run(find("nsys"), "stats", "--report=nvtx_sum,cuda_gpu_kern_sum", "--format=csv", report).out
    context.figures["profiles"] = {report.name: [line for line in sums.splitlines() if "," in line]}
