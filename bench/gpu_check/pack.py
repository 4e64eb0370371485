"""Makes a bundle of a build: python -m gpu_check.pack BUILD FILE.tar.xz.

gpu-check            starts the check
bin/, libexec/       a launcher for each program, and the program
lib/, lib/system/    their libraries; the second only for a system that is older than this one
bench/, configs/     as in the checkout
python/              what the JAX peers need and a node's Python may lack
"""

from __future__ import annotations

import importlib.util
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PROGRAMS = ("phleet", "phleet-bench", "phleet-tests", "phleet-emulated", "phleet-bench-emulated")
SYSTEM = re.compile(r"ld-linux|lib(c|m|dl|rt|pthread|stdc\+\+|gcc_s)\.so")
# NVIDIA's driver needs these, and they must be those of the C library that is loaded.
FOR_THE_DRIVER = ("libdl.so.2", "librt.so.1", "libpthread.so.0", "libutil.so.1")
MOST_BYTES = 50_000_000


def output_of(*words: object) -> str:
    return subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True).stdout


def add_programs(build: Path, bundle: Path) -> None:
    libraries: set[Path] = set()
    for folder in ("bin", "libexec", "lib/system"):
        (bundle / folder).mkdir(parents=True)
    for name in PROGRAMS:
        if not (build / name).exists():
            sys.exit(f"gpu-check: {build} has no {name}. A bundle needs the CUDA Toolkit: install it, and pack again")
        output_of("strip", "-o", bundle / "libexec" / name, build / name)
        shutil.copy(HERE / "bundle/launcher", bundle / "bin" / name)
        libraries.update(map(Path, re.findall(r"(/\S+) \(0x", output_of("ldd", build / name))))
    libc = next(path for path in libraries if path.name == "libc.so.6")
    for path in libraries | {libc.with_name(name) for name in FOR_THE_DRIVER}:
        is_system = SYSTEM.match(path.name) or path.name in FOR_THE_DRIVER
        shutil.copy(path, bundle / ("lib/system" if is_system else "lib") / path.name)


def add_scripts(bundle: Path) -> None:
    shutil.copy(HERE / "bundle/gpu-check", bundle)
    shutil.copy(ROOT / "LICENSE", bundle)
    ignored = shutil.ignore_patterns("__pycache__", "bundle", "pack.py")
    for folder in ("bench/gpu_check", "bench/peers", "configs"):
        shutil.copytree(ROOT / folder, bundle / folder, ignore=ignored)
    found = importlib.util.find_spec("safetensors")  # its wheel serves every later Python
    if found is None or found.origin is None:
        sys.exit("gpu-check: packing needs safetensors. Run it through scripts/gpu-check")
    for path in Path(found.origin).parents[1].glob("safetensors*"):
        shutil.copytree(path, bundle / "python" / path.name, ignore=ignored)


def manifest(build: Path) -> dict[str, Any]:
    commands = (build / "compile_commands.json").read_text()
    described = subprocess.run("git describe --always --dirty", shell=True, cwd=ROOT, capture_output=True, text=True)
    architectures = sorted(set(re.findall(r"--generate-code=\S*?(sm_\d+)", commands)))
    return {"format_version": 1, "commit": described.stdout.strip() or None, "machine_code": architectures}


def main(build: Path, out: Path) -> None:
    # Beside the result, so that it appears whole.
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".gpu-check-") as scratch:
        bundle, archive = Path(scratch, "phleet-gpu-check"), Path(scratch, "bundle.tar")
        add_programs(build, bundle)
        add_scripts(bundle)
        facts = manifest(build)
        (bundle / "bundle.json").write_text(json.dumps(facts))
        output_of("tar", "-cf", archive, "--sort=name", "--owner=0", "--group=0", "-C", scratch, bundle.name)
        # The programs are nearly alike, which only a window that spans two of them can use.
        output_of("xz", "--threads=1", "--lzma2=preset=2,dict=128MiB", archive)
        archive.with_suffix(".tar.xz").replace(out)
    size = out.stat().st_size
    print(f"Wrote {out}: {size / 1e6:.1f} MB, with machine code for {', '.join(facts['machine_code'])}.")
    print(f"On the GPU's machine, run: tar -xf {shlex.quote(out.name)} && phleet-gpu-check/gpu-check")
    if size > MOST_BYTES:
        sys.exit(f"gpu-check: that is over the {MOST_BYTES / 1e6:.0f} MB that a bundle may have")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve())
