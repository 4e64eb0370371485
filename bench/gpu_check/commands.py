"""Times whole commands, as users run them: with the start of CUDA, reading and writing."""

from __future__ import annotations

from typing import Any

from .runner import Context, Failure

TWO_STEPS = ("--set=horizon.steps=2", "--set=horizon.duration=0.1", "--set=horizon.tail=0")


def train(context: Context, problem: str, out: str, **settings: int) -> list[object]:
    """Of a shipped problem, whose file it writes."""
    if not (context.scratch / f"{problem}.toml").exists():
        size = ["--robots", 20 if context.rehearses else 1000] if problem == "fleet" else []
        context.run(context.program("phleet", "cpu"), "init", problem, *size)
    if context.rehearses:
        settings = {**{key: min(value, 2) for key, value in settings.items()}, "validate_every": 0}
    changes = [f"--set=training.{key}={value}" for key, value in settings.items()]
    return [
        "train",
        f"{problem}.toml",
        "--out",
        out,
        "--force",
        "--no-report",
        *changes,
        *(TWO_STEPS if context.rehearses else ()),
    ]


def restarts(context: Context, epochs: int) -> list[object]:
    return train(context, "robots12", "restarted", epochs=0, restarts=64, restart_epochs=epochs)


def jobs(context: Context) -> dict[str, list[object]]:
    """The first leaves the run that others read."""
    small = context.rehearses
    context.run(context.program("phleet", "cpu"), "init", "crowd", "--robots", 20 if small else 1000)
    crowd = ["--samples=3", "--duration=0.03"] if small else ["--samples=20000", "--duration=0.6"]
    return {
        "train 12 robots, batch 32, 500 epochs": train(context, "robots12", "run", epochs=500),
        "gradient of 12 robots, batch 32": ["gradient", "run"],
        "sweep of 100,000": ["sweep", "run", "--samples", 10 if small else 100_000],
        "sweep of 1,000,000": ["sweep", "run", "--samples", 40 if small else 1_000_000],
        "64 restarts of 100 epochs": restarts(context, 100),
        "falsify --restarts 16": ["falsify", "run", *(["--restarts=1", "--aims=1"] if small else ["--restarts=16"])],
        "train 1,000 robots, batch 32, 20 epochs": train(context, "fleet", "fleet", batch=32, epochs=20),
        "sweep of 20,000 missions of 1,000 robots, 20 steps": [
            "sweep",
            "crowd.toml",
            *crowd,
            "--set=evaluation.substeps=2",
        ],
        "sensitivity, with cuBLAS": ["sensitivity", "run"],
    }


def time_all(context: Context) -> None:
    records: list[dict[str, Any]] = []
    context.figures["commands"] = records
    failures = []
    for name, words in jobs(context).items():
        records.append({"name": name})
        for device in ("cuda", "auto", "cpu"):  # the CPU last, so that a wrong GPU leaves no run to the others
            done = context.run(context.program("phleet", device), *words, "--device", device, check=False)
            if done.code != 0:
                failures.append(f"{name}, on {device}: {done.last_words()}")
            elif device == "auto":
                records[-1]["auto"] = "cuda" if "device: GPU" in done.err else "cpu"
            else:
                records[-1][device] = done.seconds
            if "the CPU multiplies" in done.err:
                records[-1]["name"] = "sensitivity, without cuBLAS"
    if failures:
        raise Failure("\n".join(failures))
