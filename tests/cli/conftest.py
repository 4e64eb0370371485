"""Runs the built program as a user would."""

import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("PHLEET_BUILD", ROOT / "build/release")).resolve()
PROGRAM = BUILD / "phleet"
CONFIGS = ROOT / "configs"
ROBOTS = CONFIGS / "robots12.toml"
ROUGH = CONFIGS / "robots12-rough.toml"
CROWD = CONFIGS / "crowd.toml"
HOSTILE_NAME = '</script>"*/'


def sets(*assignments):
    return [word for assignment in assignments for word in ("--set", assignment)]


def command(*words):
    return [str(word) for word in (PROGRAM, *words)]


def unwrapped(messages):
    return messages.replace("\n  ", " ")


def run(*words, code=0, prefix=(), timeout=300, **options):
    """`stderr` has each message on one line, and `screen` has them as they were printed."""
    done = subprocess.run([*prefix, *command(*words)], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == code, done.stderr
    done.screen, done.stderr = done.stderr, unwrapped(done.stderr)
    return done


def result(*words, **options):
    return json.loads(run(*words, "--json", **options).stdout)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_late_loop():
    """Three lags whose controllers hear each other so late that the loop slowly grows."""
    path = Path("late.toml")
    path.write_text("""
        horizon = { duration = 3, steps = 30, integrator = "rk4" }
        models.lag = { quadratic = [[1]], dissipation = [[1]], ports = [[1]] }
        plant.nodes = [{ model = "lag", start = [1] }, { model = "lag", start = [0], count = 2 }]
        communication.graph = "ring"
        controller = { state_size = 1, slices = 1, anchor = 1, damping = [1], scales = "off" }
        sampling = { rate = 20, delay = 0.15 }
        loss.control_weight = 0.1
        training = { epochs = 1, learning_rate = 1e-6 }
    """)
    return path


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The 12 robots after a short training, which leaves some collisions."""
    folder = tmp_path_factory.mktemp("trained") / "run"
    run("train", ROBOTS, "--out", folder, *sets("training.epochs=400", "training.sensitivity_every=200"))
    return folder


@pytest.fixture(scope="session")
def crowd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowd") / "run"
    run("train", CROWD, "--out", folder, "--no-report", *sets("training.epochs=150", "training.batch=16"))
    return folder


@pytest.fixture
def hostile_problem():
    name = json.dumps(HOSTILE_NAME)
    path = Path("hostile.toml")
    path.write_text(ROBOTS.read_text().replace("models.robot", f"models.{name}").replace('"robot"', name))
    return path
