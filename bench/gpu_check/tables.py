"""A gpu-check.json as the Markdown tables of docs/gpu.md."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from .runner import FORMAT_VERSION


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |\n"

    body = "".join(map(line, rows))
    return f"### {title}\n\n{line(header)}|{'---|' * len(header)}\n{body}\n" if body else ""


def figure(value: float | None) -> str:
    """To three digits."""
    return "" if value is None else f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def rate_of(record: dict[str, Any]) -> float | None:
    return next((record[unit] for unit in ("gradients", "rollouts", "epochs") if unit in record), None)


def ratio(first: float | None, second: float | None) -> str:
    return figure(first / second) if first and second else ""


def benchmark_row(gpu: dict[str, Any], cpu: dict[str, Any]) -> list[str]:
    if "failure" in gpu:
        return [f"`{gpu['name']}`", "", "failed", figure(rate_of(cpu)), *[""] * 5]
    return [
        f"`{gpu['name']}`",
        f"{gpu['size']:,.0f}",
        figure(rate_of(gpu)),
        figure(rate_of(cpu)),
        ratio(rate_of(gpu), rate_of(cpu)),
        figure(1e3 * gpu["seconds"]),
        figure(1e3 * gpu["kernel_seconds"]),
        f"{gpu['roofline']:.1%}" if "roofline" in gpu else "",
        f"{gpu['error']:.0e} ({gpu['tolerance']:.0e})",
    ]


def jax_rows(points: list[dict[str, Any]], on_gpu: dict[str, dict[str, Any]]) -> Iterable[list[str]]:
    for job in dict.fromkeys(point["job"] for point in points):
        tried = [point for point in points if point["job"] == job]
        best = max(tried, key=lambda point: point["rate"])
        own = max((rate_of(record) or 0 for name, record in on_gpu.items() if name.startswith(f"{job}/")), default=0)
        forms = ", ".join(point["form"] for point in tried)
        yield [
            f"`{job}`",
            figure(own or None),
            figure(best["rate"]),
            ratio(own, best["rate"]),
            f"{best['form']}, batch {best['batch']:,}",
            forms,
        ]


def heading(results: dict[str, Any], records: list[dict[str, Any]]) -> str:
    machine: dict[str, Any] = next((step["machine"] for step in results["steps"] if "machine" in step), {})
    devices = dict.fromkeys(record["on"].replace(", f64", "") for record in records if "on" in record)
    commit = (machine.get("bundle") or {}).get("commit")
    facts = [results["date"], machine.get("phleet"), commit, *devices, machine.get("processor")]
    warning = "**A rehearsal: the emulator stood in for the GPU, on shrunken jobs. No time here means anything.**\n\n"
    return (warning if results["rehearsal"] else "") + "; ".join(filter(None, facts)) + ".\n\n"


def tables(results: dict[str, Any]) -> str:
    if results["format_version"] > FORMAT_VERSION:
        raise ValueError(f"its format version is {results['format_version']}")
    steps = results["steps"]

    def every(key: str) -> list[dict[str, Any]]:
        return [record for step in steps for record in step.get(key, ())]

    gpu, cpu = (
        {one["name"]: one for one in every("benchmarks") if one["device"] == device} for device in ("cuda", "cpu")
    )
    device = "emulator" if results["rehearsal"] else "GPU"
    return "".join(
        [
            heading(results, every("benchmarks")),
            markdown(
                "Steps",
                ["step", "result", "detail"],
                ([step["name"], step["status"], step["detail"][:200]] for step in steps),
            ),
            markdown(
                "Benchmarks: gradients, rollouts or epochs a second",
                [
                    "benchmark",
                    "size",
                    device,
                    "CPU",
                    "ratio",
                    "ms",
                    "ms in kernels",
                    "of the roofline",
                    "error (allowed)",
                ],
                (benchmark_row(record, cpu.get(name, {})) for name, record in gpu.items()),
            ),
            markdown(
                "Whole commands: seconds",
                ["command", device, "CPU", "`auto` takes"],
                (
                    [one["name"], figure(one.get("cuda")), figure(one.get("cpu")), one.get("auto", "")]
                    for one in every("commands")
                ),
            ),
            markdown(
                "Beside JAX: gradients or rollouts a second",
                ["job", "phleet", "JAX", "ratio", "JAX's best", "its forms tried"],
                jax_rows(every("jax"), gpu),
            ),
            markdown(
                "Nsight Compute",
                ["step", "metric", "value"],
                ([step["name"], *metric] for step in steps for metric in step.get("metrics", {}).items()),
            ),
        ]
    )
