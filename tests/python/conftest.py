"""The package must be on PYTHONPATH, as python/ of the build folder."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import phleet
import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = Path(os.environ.get("PHLEET_BUILD", ROOT / "build/release")).resolve() / "phleet"


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "error::phleet.PhleetWarning")


def command(*words):
    """The JSON of a command of the program."""
    done = subprocess.run([PROGRAM, *map(str, words), "--json"], capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout)


def two_robots(**more):
    robot = {"kind": "point_mass", "stiffness": 1, "damping": 1, "states": ["px", "py", "x", "y"]}
    nodes = [
        {"model": "robot", "name": name, "start": [0, 0, -2 * side, 0.1 * side], "target": [0, 0, 2 * side, 0]}
        for name, side in (("left", 1), ("right", -1))
    ]
    return {
        "horizon": {"duration": 2, "steps": 20, "integrator": "midpoint"},
        "models": {"robot": robot},
        "plant": {"nodes": nodes},
        "communication": {"graph": "complete"},
        "controller": {"slices": 2},
        "safety": {"distance": 0.5},
        "loss": {"control_weight": 0.5, "collision": {"weight": 100, "reach": 1}},
        "perturbation": {"radius": 0.2},
        "training": {"epochs": 30, "batch": 8},
    } | more


def same_tensors(a, b):
    return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr(tempfile, "tempdir", None)


@pytest.fixture
def problem():
    return phleet.Problem(two_robots())


@pytest.fixture
def controller(problem):
    return phleet.train(problem).controller


@pytest.fixture
def starts(problem):
    return problem.start + np.random.default_rng(0).integers(-8, 9, (5, 8)) / 32
