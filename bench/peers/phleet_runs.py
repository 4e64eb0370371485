"""What the comparisons share: running phleet, and printing tables."""

import json
import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build/release"
RECIPE = ROOT / "configs/robots12.toml"


def phleet(*words: object) -> Any:
    return json.loads(
        subprocess.run([BUILD / "phleet", *map(str, words), "--json"], stdout=subprocess.PIPE, check=True).stdout
    )


def prepare(folder: Path, problem: Path, batch: int, *changes: str) -> None:
    """A run folder with the first weights, some starts, and phleet's answers for them."""
    phleet(
        "train",
        problem,
        "--out",
        folder,
        "--no-report",
        *(f"--set={change}" for change in (*changes, "training.epochs=0")),
    )
    phleet("sweep", folder, "--samples", batch, "--save-starts", folder / "starts.csv")
    given = [folder, "--starts", folder / "starts.csv"]
    (folder / "gradient.json").write_text(
        json.dumps(phleet("gradient", *given, "--out", folder / "gradient.safetensors"))
    )
    (folder / "sweep.json").write_text(json.dumps(phleet("simulate", *given)))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows]) + "\n"
