"""The best plain damping of a problem: u = -F Fᵀ y at each node, with F trained on the problem's own loss.

scripts/python bench/plain_damping.py PHLEET PROBLEM FOLDER

It leaves that controller as a run in FOLDER, for `phleet simulate` and `phleet sweep`.
"""

import subprocess
import sys
from pathlib import Path

from safetensors import safe_open
from safetensors.numpy import load_file, save_file


def main() -> None:
    program, problem, folder = sys.argv[1:]
    train = [program, "train", problem, "--out", folder, "--force", "--no-report"]
    train += ["--set", "controller.feedthrough=1", "--set", "controller.train=['F.local']"]
    subprocess.run([*train, "--set", "training.epochs=0"], check=True, capture_output=True)
    weights, first = Path(folder, "controller.safetensors"), Path(folder, "first.safetensors")
    # With K = 0, the rest of the controller does not reach the plant.
    tensors = {name: 0 * tensor if name.startswith("K.") else tensor for name, tensor in load_file(weights).items()}
    with safe_open(weights, "numpy") as file:
        save_file(tensors, first, file.metadata())
    subprocess.run([*train, "--weights", str(first)], check=True)


if __name__ == "__main__":
    main()
