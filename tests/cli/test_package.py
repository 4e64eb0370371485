import subprocess
import sys
from pathlib import Path

from conftest import BUILD, ROOT


def output(*words):
    return subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, text=True, check=True).stdout


def test_the_deb_has_a_program_and_a_library_that_work_outside_the_checkout():
    output("cpack", "--config", BUILD / "CPackConfig.cmake", "-G", "DEB", "-B", Path.cwd())
    (package,) = Path().glob("*.deb")
    depends = output("dpkg-deb", "--field", package, "Depends")
    assert "libtomlplusplus" in depends and "mpi" not in depends
    assert "openmpi" in output("dpkg-deb", "--field", package, "Suggests")
    assert "c-compiler" in output("dpkg-deb", "--field", package, "Recommends")
    assert "emulated" not in output("dpkg-deb", "--contents", package)
    output("dpkg-deb", "--extract", package, "root")
    assert "MIT" in Path("root/usr/share/doc/phleet/copyright").read_text()

    program = "root/usr/bin/phleet"
    assert output(program, "--version").split()[1] in package.name
    output(program, "init", "robots12")
    output(program, "train", "robots12.toml", "--out", "run", "--set", "training.epochs=5")
    assert "of 50" in output(program, "sweep", "run", "--samples", 50)

    examples = Path("root/usr/share/doc/phleet/examples")
    output("cmake", "-S", examples / "library", "-B", "example", f"-DCMAKE_PREFIX_PATH={Path('root/usr').resolve()}")
    output("cmake", "--build", "example")
    assert float(output("example/example").split()[-1]) > 0.9
    assert "layer0.W (100, 12, 4, 4)" in output(sys.executable, examples / "read_weights.py", "controller.safetensors")


def test_the_central_optimum_of_the_robots_is_the_known_one():
    assert (
        round(
            float(output(sys.executable, ROOT / "bench/central_optimum.py", ROOT / "configs/robots12.toml").split()[-1])
        )
        == 31242
    )


def test_a_missing_library_or_compiler_is_named_with_the_command_that_installs_it():
    def complaint(*flags):
        done = subprocess.run(["cmake", "-S", ROOT, "-B", f"build{len(flags)}", *flags], capture_output=True, text=True)
        assert done.returncode != 0
        return done.stderr

    hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("fmt", "Eigen3")]
    assert "sudo apt install libfmt-dev libeigen3-dev\n" in complaint(*hidden)
    assert "sudo apt install g++ " in complaint("-DPHLEET_ANY_COMPILER=OFF")
