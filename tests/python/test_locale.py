"""Nothing depends on the locale that the caller has set."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import hashlib, locale, pathlib, re, sys
import phleet
locale.setlocale(locale.LC_ALL, sys.argv[1])
assert sys.argv[1] == "C" or locale.localeconv()["decimal_point"] == ","
defaults = {"sensing": {}, "training.restarts": 1, "horizon.steps": 10, "horizon.duration": 0.5}
for name, changes in ("platoon", {}), ("robots12-sensing", defaults):
    run = phleet.train(phleet.Problem.shipped(name, {"training.epochs": 3, **changes}), out=name, force=True)
    phleet.export(name, f"{name}/c", prefix="liik", force=True)
    print(phleet.sweep(name, samples=20).cost.mean, phleet.check(name).conditions)
    for path in sorted(pathlib.Path(name).rglob("*.*")):
        print(path, hashlib.sha1(path.read_bytes()).hexdigest())
"""


# Both have a decimal comma and letters past ASCII, and in Turkish the capital of i is not I.
@pytest.mark.parametrize(("language", "encoding"), [("de_DE", "UTF-8"), ("tr_TR", "ISO-8859-9")])
def test_a_training_its_files_and_its_export_are_those_of_the_c_locale(language, encoding):
    subprocess.run(["localedef", "-i", language, "-f", encoding, Path("own").resolve()], check=True)

    def printed(name):
        environment = os.environ | {"LOCPATH": str(Path.cwd())}
        return subprocess.check_output([sys.executable, "-W", "ignore", "-c", SCRIPT, name], env=environment, text=True)

    assert printed("own") == printed("C")
