"""A run says what it is: how far it was trained, in which precision, and for which controller."""

import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from conftest import CONFIGS, ROBOTS, command, result, run, sets
from released import RELEASES

JUDGES = ["simulate", "sweep --samples 9", "falsify --restarts 1", "sensitivity --end 2", "check"]
WRITERS = ["report --samples 9 --out report.html", "export --out c"]


def test_every_command_says_that_a_killed_run_is_unfinished():
    changes = sets("training.epochs=1000000", "training.checkpoint_every=20")
    with subprocess.Popen(command("train", ROBOTS, "--out", "run", *changes), stderr=subprocess.DEVNULL) as process:
        history = Path("run/history.csv")
        while process.poll() is None and not (history.exists() and history.read_text().count("\n") > 2):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    epochs = result("simulate", "run")["training"]["epochs"]
    assert epochs > 0 and epochs % 20 == 0
    caveat = f"only {epochs} of 1000000 epochs"
    for words in map(str.split, JUDGES + WRITERS):
        done = run(*words, "run")
        assert caveat in done.stdout and caveat in done.stderr, words
        training = result(*words, "run", *(["--force"] if "export" in words else []))["training"]
        assert training == {"epochs": epochs, "planned_epochs": 1000000, "finished": False, "diverged": False}
    assert caveat in Path("report.html").read_text()
    assert caveat in " ".join(Path("c/README.md").read_text().split())
    assert caveat in run("simulate", ROBOTS, "--weights", "run/controller.safetensors").stderr


def test_a_diverged_run_says_so():
    run("train", CONFIGS / "swing.toml", "--out", "run", *sets("training.learning_rate=30"), code=3)
    assert "as their training diverged" in run("sweep", "run", "--samples", 9).stderr
    assert result("simulate", "run")["training"]["diverged"]


def test_a_finished_run_has_no_caveat_and_first_weights_have_one(trained):
    assert "these weights" not in run("simulate", trained).stderr
    assert result("simulate", trained)["training"] == dict(
        epochs=400, planned_epochs=400, finished=True, diverged=False
    )
    assert "untrained" in run("simulate", ROBOTS).stderr
    assert "untrained" not in run("simulate", ROBOTS, *sets("controller.kind=none")).stderr


@pytest.mark.parametrize(("name", "finished"), [("finished", True), ("stopped-in-epochs", False)])
def test_runs_of_the_first_release_are_known_by_their_checkpoint(name, finished):
    shutil.copytree(RELEASES / "0.1.0" / name, "run")
    assert result("simulate", "run")["training"]["finished"] == finished
    assert "controller.anchor was" in run("simulate", "run", *sets("controller.anchor=0.77")).stderr


def test_weights_under_another_activation_are_warned_of(trained):
    words = ["simulate", trained, *sets("controller.layers=[{width=4,activation='tanh'}]")]
    (warning,) = result(*words)["weights_warnings"]
    assert "controller.layers was [logcosh], and it is now [tanh]" in warning
    assert warning in run(*words).stderr
    assert result("simulate", trained)["weights_warnings"] == []


def test_no_epochs_give_no_loss_and_no_trained_weights():
    assert "loss" not in run("train", ROBOTS, "--out", "run", "--no-report", *sets("training.epochs=0")).stdout
    assert "a training of 0 epochs" in run("simulate", "run").stderr


def test_a_checkpoint_is_not_taken_for_weights(trained):
    said = run("simulate", ROBOTS, "--weights", trained / "checkpoint.safetensors", code=2).stderr
    assert "is a checkpoint, not a weights file" in said


def test_a_run_keeps_its_precision():
    run("train", ROBOTS, "--out", "run", "--no-report", "--precision", "f64", *sets("training.epochs=2"))
    for words in (["simulate", "run"], ["gradient", "run"]):
        assert result(*words) == result(*words, "--precision", "f64") != result(*words, "--precision", "f32")
    assert result("train", "run", "--resume", "--no-report")["epochs"] == 2
    run("export", "run", "--out", "c")
    assert "typedef double phleet_real" in Path("c/phleet_config.h").read_text()
