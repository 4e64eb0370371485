"""An imperfect world, from the command line."""

from pathlib import Path

import numpy as np
import pytest
from conftest import ROBOTS, ROUGH, result, run, sets
from safetensors.numpy import load_file, save_file

BOUNDED = sets("models.robot.bounds=[8,8,inf,inf]")


@pytest.fixture
def rough(trained):
    """The nominal controller, in the rough world."""
    return [ROUGH, "--weights", trained / "controller.safetensors", *BOUNDED]


def figures(runs):
    return [(entry["closest"], entry["excursion"], entry["cost"]) for entry in runs]


def test_saved_scenarios_replay_the_sweep(rough):
    files = ["--save-starts", "all.safetensors", "--save-worst", "worst.safetensors", "--duration", 6]
    (sweep,) = result("sweep", *rough, "--samples", 130, *files)["sweeps"]
    assert {name: tensor.shape for name, tensor in load_file("worst.safetensors").items()} == {
        "start": (100, 48),
        "factor.mass": (100, 12),
        "disturbance": (100, 120, 12, 2),
        "noise": (100, 120, 12, 2),
        "lost": (100, 120, 12, 2),
    }
    replayed = result("simulate", *rough, "--scenarios", "worst.safetensors", "--duration", 6)["runs"]
    assert figures(replayed) == figures(sweep["worst"])
    (again,) = result("sweep", *rough, "--scenarios", "all.safetensors", "--duration", 6)["sweeps"]
    assert [again[key] for key in ("safe", "cost", "excursion")] == [
        sweep[key] for key in ("safe", "cost", "excursion")
    ]
    assert "will not replay" in run("sweep", *rough, "--samples", 9, "--save-worst", "worst.csv").stderr


def test_the_worst_scenario_of_a_search_is_in_the_world_and_replays():
    words = [ROUGH, *sets("safety.distance=0", "controller.kind=none"), *BOUNDED]
    found = result("falsify", *words, "--restarts", 1, "--out", "worst.safetensors")
    assert found["excursion"] > result("sweep", *words, "--samples", 5000)["sweeps"][0]["excursion"]["max"]
    assert result("simulate", *words, "--scenarios", "worst.safetensors")["runs"][0]["excursion"] == found["excursion"]
    saved = load_file("worst.safetensors")
    assert np.abs(saved["disturbance"]).max() == 0.5
    assert np.abs(saved["factor.mass"] - 1).max() == pytest.approx(0.1)


def test_simulate_is_nominal_and_starts_replace_only_the_starts_of_a_sweep(rough):
    calm = sets("models.robot.spread={}", "disturbance.amplitude=0", "sampling.loss=0", "sampling.noise=0")
    assert result("simulate", *rough) == result("simulate", *rough, *calm)
    run("sweep", *rough, "--samples", 20, "--save-starts", "starts.csv")
    given, drawn = (
        result("sweep", *rough, *how)["sweeps"][0] for how in (["--starts", "starts.csv"], ["--samples", 20])
    )
    assert given["worst"] == drawn["worst"]


def test_losses_may_be_saved_as_booleans(rough):
    costs = []
    for dtype in (bool, np.uint8, np.float32):
        save_file({"lost": np.ones((1, 30, 12, 2), dtype)}, "silence.safetensors")
        costs.append(result("simulate", *rough, "--scenarios", "silence.safetensors")["runs"][0]["cost"])
    assert costs[0] == costs[1] == costs[2] != result("simulate", *rough)["runs"][0]["cost"]


def test_a_sweep_steps_through_a_key(trained):
    words = ["sweep", trained, "--samples", 200]
    sweeps = result(*words, "--vary", "models.robot.input_limit=2,100")["sweeps"]
    assert [(sweep["key"], sweep["value"]) for sweep in sweeps] == [("models.robot.input_limit", v) for v in (2, 100)]
    assert sweeps[0]["worst"] == result(*words, *sets("models.robot.input_limit=2"))["sweeps"][0]["worst"]
    assert sweeps[0]["safe"] < sweeps[1]["safe"] == result(*words)["sweeps"][0]["safe"]
    assert "--set" in run(*words, "--vary", "models.robot.mass=1,2", "--save-worst", "w.csv", code=2).stderr


def test_a_training_on_scenarios_resumes_on_those_alone():
    for name, mass in (("light", 0.5), ("heavy", 2)):
        save_file({"factor.mass": np.full((2, 12), mass, float)}, f"{name}.safetensors")
    words = ["train", ROBOTS, "--out", "run", "--no-report", *sets("training.epochs=1")]
    loss = result(*words, "--scenarios", "heavy.safetensors")["loss"]["total"]
    assert loss == pytest.approx(
        result("gradient", ROBOTS, *sets("models.robot.mass=2", "perturbation={}"))["loss"]["total"]
    )
    assert "--scenarios was 2 scenarios" in run(*words, "--resume", "--scenarios", "light.safetensors", code=2).stderr
    assert "Give it as --scenarios" in run("simulate", ROBOTS, "--starts", "light.safetensors", code=2).stderr


def test_the_trajectory_has_the_applied_inputs(rough):
    run("simulate", *rough, "--out", "path.csv")
    table = np.genfromtxt(Path("path.csv"), delimiter=",", names=True)
    assert max(np.abs(table[name]).max() for name in table.dtype.names if name.startswith("u")) == 6


def test_a_search_disturbs_the_nodes_that_a_step_seldom_hits():
    words = [ROBOTS, *sets("safety.distance=0", "controller.kind=none", "perturbation={}"), *BOUNDED, "--restarts", 1]
    seldom, always = (
        result("falsify", *words, *sets(f"disturbance={{kind='step',amplitude=3,share={share}}}"))["excursion"]
        for share in (0.001, 1)
    )
    assert seldom == always > result("simulate", *words[:-2])["runs"][0]["excursion"]


def test_a_varied_key_may_complete_the_problem_and_an_idle_one_is_named(trained):
    words = ["sweep", trained, "--samples", 20]
    gusts = run(*words, *sets("disturbance={kind='gust',hold=0.5}"), "--vary", "disturbance.amplitude=0,1")
    assert "same figures" not in gusts.stderr
    assert "every value of training.batch gives the same" in run(*words, "--vary", "training.batch=8,16").stderr
    assert "excursion, most" in run(*words, "--vary", "models.robot.bounds=5,50").stdout
    assert "--vary models.robot.mass=-1: " in run(*words, "--vary", "models.robot.mass=1,-1", code=2).stderr


def test_a_training_from_nominal_weights_gains_a_feedthrough(rough):
    run("train", *rough, "--out", "run", "--no-report", *sets("training.epochs=2", "training.restarts=1"))
    assert np.abs(load_file("run/controller.safetensors")["F.local"]).max() > 0.01
