"""Fills tests/released/VERSION from the build that PHLEET_BUILD names. See tests/released/README.md."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from conftest import command, run
from released import EXACT, RELEASES, flags_of, printed_by_the_export_user, printed_by_the_library_user
from safetensors.numpy import load

# Each is asked in a fresh copy of the release's folder. What one writes to out/ is kept in written/.
QUESTIONS = [
    "sweep finished --samples 2 --radius 0.3,0.9 --save-starts out/starts.csv --save-worst out/worst.csv"
    " --save-samples out/samples.csv",
    "sweep finished --starts written/starts.csv --duration 1 --require 0.99",
    "sweep every-key --samples 2 --shape orthant --seed 1",
    "sweep finished --samples 2 --set safety.obstacles[0].radius=1.2",
    "simulate finished --duration 0.5 --out out/trajectory.csv",
    "simulate small.toml --weights finished/controller.safetensors --starts written/worst.csv --threads 1",
    "simulate stopped-in-epochs",
    "simulate stopped-in-restarts --set safety.obstacles[0].radius=1.2",
    "simulate every-key",
    "simulate every-key.toml",
    "gradient finished --out out/gradient.safetensors",
    "gradient finished --starts written/starts.csv --tape-megabytes 0",
    "gradient every-key",
    "falsify finished --radius 0.1 --restarts 2 --aims 2",
    "sensitivity finished --end 3",
    "check finished",
    "check every-key --set controller.matrix_hops=2",
    "report finished --samples 16",
    "export finished --out c",
    "train small.toml --out again",
    "train finished --resume --no-report",
    "train finished --out further --force --set training.epochs=2 --set training.restarts=1",
    "init",
    "init fleet --robots 4",
    "reproduce --out paper --seeds 1 --samples 2 --set training.epochs=1",
]
EXPORTS = ["finished", "every-key", "small.toml --set controller={kind='mlp',layers=[{width=2}]}"]


def progress_of(folder):
    path = Path(folder, "checkpoint.safetensors")
    epoch, _, restarts, _ = load(path.read_bytes())["progress"] if path.exists() else [0] * 4
    return epoch, restarts


def record_stopped_run(folder, is_wanted):
    """A signal arrives when it will, so this tries until one arrives in time."""
    for _ in range(200):
        shutil.rmtree(folder, ignore_errors=True)
        words = command("train", "small.toml", "--out", folder, "--no-report", *EXACT)
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not is_wanted(*progress_of(folder)):
                pass
            process.send_signal(signal.SIGTERM)
        if process.returncode == 128 + signal.SIGTERM and is_wanted(*progress_of(folder)):
            return
    sys.exit(f"{folder}: no signal arrived in time. Raise training.batch in small.toml")


def in_a_copy(release, work, *arguments):
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(release, scratch, dirs_exist_ok=True)
        os.chdir(scratch)
        os.mkdir("out")
        found = work(*arguments)
        shutil.copytree("out", release / "written", dirs_exist_ok=True)
        os.chdir(release)
        return found


def answer_to(question):
    words = question.split() + ([] if question.startswith("init") else EXACT)
    done = subprocess.run(command(*words, "--json"), stdout=subprocess.PIPE, text=True)
    answer = json.loads(done.stdout)
    if words[0] == "reproduce":  # the first entry of each table shows its keys
        answer = {key: value[:1] if isinstance(value, list) else value for key, value in answer.items()}
    return json.dumps({"words": " ".join(words), "exit": done.returncode, "json": answer}, separators=(",", ":"))


def main():
    release = RELEASES / run("--version").stdout.split()[1]
    if not (release / "small.toml").exists() or (release / "finished").exists():
        sys.exit(f"{release}: must hold the hand-made files and no others. See {RELEASES / 'README.md'}")
    os.chdir(release)
    run("train", "small.toml", "--out", "finished", "--no-report", *EXACT)
    run("train", "every-key.toml", "--out", "every-key", "--no-report", "--device", "cpu")
    record_stopped_run("stopped-in-restarts", lambda _, restarts: restarts == 2)
    # Between two searches, so that the stored hard examples are needed.
    record_stopped_run("stopped-in-epochs", lambda epoch, _: 11 <= epoch <= 18)

    Path("answers.jsonl").write_text("".join(in_a_copy(release, answer_to, q) + "\n" for q in QUESTIONS))
    names = re.findall(r"^  (\w+)  ", run("--help").stdout.split("Subcommands:")[1], re.MULTILINE)
    Path("flags.json").write_text(json.dumps({name: flags_of(name) for name in ["", *names]}, indent=1) + "\n")
    printed = {
        "library": in_a_copy(release, printed_by_the_library_user),
        "exports": {export: in_a_copy(release, printed_by_the_export_user, export) for export in EXPORTS},
    }
    Path("printed.json").write_text(json.dumps(printed, indent=1) + "\n")


if __name__ == "__main__":
    main()
