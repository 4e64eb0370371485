"""Sensing and missions, from the command line."""

from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS, CROWD, result, run, sets
from safetensors.numpy import load_file


def test_weights_trained_on_16_robots_fly_100(crowd):
    run("init", "crowd", "--robots", 100)
    weights = ["--weights", crowd / "controller.safetensors"]
    done = run("sweep", "crowd.toml", *weights, "--samples", 8, "--save-samples", "samples.csv")
    assert "bodies arrived" in done.stdout and "another controller" not in done.stderr
    samples = np.genfromtxt("samples.csv", delimiter=",", names=True)
    assert samples["arrived"].mean() > 0.98 and samples["unharmed"].mean() > 0.98
    (sweep,) = result("sweep", "crowd.toml", *weights, "--samples", 8)["sweeps"]
    assert [sweep["arrived"], sweep["unharmed"]] == pytest.approx(
        [samples[key].mean() for key in ("arrived", "unharmed")]
    )


@pytest.mark.parametrize(
    "command", [["sweep", "--samples", 200, "--save-worst"], ["falsify", "--radius", 0.02, "--out"]]
)
def test_the_worst_mission_replays(crowd, command):
    found = result(command[0], crowd, *command[1:], "worst.safetensors")
    worst = found["sweeps"][0]["worst"][0] if "sweeps" in found else found
    assert set(load_file("worst.safetensors")) == {"start", "target"}
    replayed = result("simulate", crowd, "--scenarios", "worst.safetensors")["runs"][0]
    for key in ("closest", "arrived", "unharmed"):
        assert replayed[key] == pytest.approx(worst[key], rel=1e-4)


def test_a_run_keeps_its_defaults_and_resumes_with_hard_missions():
    words = ["train", CROWD, "--no-report", "--out", "run"]
    words += sets("sensing={}", "training={epochs=4,batch=4,hard_examples={share=0.5,every=3}}")
    run(*words)
    assert "cushion = 0.2\n" in Path("run/problem.toml").read_text()
    assert load_file("run/checkpoint.safetensors")["hard_targets"].shape == (2, 64)
    assert "resuming after epoch 4" in run(*words, "--resume").stderr


def test_check_proves_no_collision_or_says_why_not():
    assert result("check", CONFIGS / "robots12-sensing.toml")["collision_free"]
    refused = result("check", CROWD, code=1)
    assert not refused["collision_free"]
    assert "the barrier acts in full and at once" in refused["statement"]
