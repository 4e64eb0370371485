"""Checks the machine code that nvcc made of the kernels. scripts/check-kernels runs it on a release build."""

import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ARCHITECTURES = (75, 80, 90)
LEAST_FLOATING_POINT = 0.30  # of the 12-robot gradient, in the default build for sm_75
MOST_REGISTERS = 80  # so that a multiprocessor holds two blocks of 384 threads
OPCODES = {
    "floating point": r"(F(FMA|ADD|MUL|MNMX)|D(FMA|ADD|MUL)|MUFU)(\..*)?",
    "wide": r"LD[GS]\..*128.*",
    "generic": r"(LD|ST|ATOM)(\..*)?",
    "local": r"(LDL|STL)(\..*)?",
    "call": r"RET(\..*)?",  # sm_80 also uses CALL as a long jump
}
ROBOTS_SOURCE = """#include "kernels/cuda/entry.cuh"
namespace phleet::kernels::cuda {
Kernel<Launch<float>> robots(Task task, TeamKind team) { return kernel_for<FleetShape<2>, float>(task, team); }
}
"""


@dataclass
class Kernel:
    name: str
    registers: int
    stack: int
    kinds: Counter[str]

    def share(self, kind: str) -> float:
        return self.kinds[kind] / self.kinds["all"]


def output_of(*words: object) -> str:
    from_pypi = [str(folder) for folder in Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin")]
    environment = os.environ | {"PATH": os.pathsep.join([*from_pypi, os.environ["PATH"]])}
    return subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True, env=environment).stdout


def kernels_in(binary: Path) -> Iterator[Kernel]:
    """Those that run tiles; Thrust's are not ours to tune."""
    usage = output_of("cuobjdump", "-res-usage", binary)
    resources = {symbol: rest for symbol, *rest in re.findall(r"Function (\S+):\s+REG:(\d+) STACK:(\d+)", usage)}
    for symbol, listing in re.findall(r"Function : (\S+)(.*?)\.{10}", output_of("cuobjdump", "-sass", binary), re.S):
        name = re.sub(r"^void |\w+::|, (float|double)>\(.*", "", output_of("c++filt", symbol).strip()) + ">"
        opcodes = [code for code in re.findall(r"\*/\s+(?:@\S+ )?([A-Z][\w.]*)", listing) if code != "NOP"]
        kinds = Counter(kind for code in opcodes for kind, pattern in OPCODES.items() if re.fullmatch(pattern, code))
        kinds["all"] = len(opcodes)
        if "_tiles<" in name:
            registers, stack = map(int, resources[symbol])
            yield Kernel(name, registers, stack, kinds)


def faults_of_any(kernel: Kernel) -> Iterator[str]:
    # Exact division and square roots in f64 have a slow path, which is a call without a stack.
    for kind in ("generic", "local") if "double" in kernel.name else ("generic", "local", "call"):
        if kernel.kinds[kind] > 0:
            yield f"{kernel.kinds[kind]} {kind} instructions"
    if kernel.stack > 0:
        yield f"a stack of {kernel.stack} bytes"


def faults_of_robots(kernel: Kernel, architecture: int) -> Iterator[str]:
    yield from faults_of_any(kernel)
    if kernel.registers > MOST_REGISTERS:
        yield f"{kernel.registers} registers"
    if kernel.kinds["wide"] == 0:
        yield "no wide loads"
    is_gradient = kernel.name.startswith("differentiate_tiles<FleetShape<2>, BlockTeam")
    if is_gradient and architecture == 75 and kernel.share("floating point") < LEAST_FLOATING_POINT:
        yield f"under {LEAST_FLOATING_POINT:.0%} floating point"


def robots_kernels(command: str, architecture: int) -> list[Kernel]:
    """Compiles them alone, with the build's flags."""
    flags = [word for word in shlex.split(command.split(" -x cu ")[0]) if not word.startswith("--generate-code")]
    with tempfile.TemporaryDirectory() as folder:
        source, cubin = Path(folder, "robots.cu"), Path(folder, "robots.cubin")
        source.write_text(ROBOTS_SOURCE)
        output_of(*flags, f"-arch=sm_{architecture}", "-cubin", source, "-o", cubin)
        return sorted(kernels_in(cubin), key=lambda kernel: kernel.name)


def main() -> None:
    build = Path(sys.argv[1])
    commands = json.loads((build / "compile_commands.json").read_text())
    command = next(entry["command"] for entry in commands if re.search(r"nvcc .*fleet_kernels\.cu", entry["command"]))
    built = list(kernels_in(build / "phleet"))
    faults = [f"{kernel.name} has {fault}" for kernel in built for fault in faults_of_any(kernel)]
    if not any("GeneralShape" in kernel.name for kernel in built):
        faults.append("the program's kernels were not found")
    # kernels/cuda/statistics.cu says why.
    names = output_of("cuobjdump", "-res-usage", build / "phleet")
    if "MergeSort" in names or "RadixSort" not in names:
        faults.append("the program must sort on the device by radix alone, and not by comparisons")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        compiled = pool.map(lambda architecture: robots_kernels(command, architecture), ARCHITECTURES)
    for architecture, kernels in zip(ARCHITECTURES, compiled, strict=True):
        if len(kernels) != 6:
            faults.append(f"sm_{architecture} has {len(kernels)} 12-robot kernels, not three for each team")
        for kernel in kernels:
            print(
                f"sm_{architecture} {kernel.name:54} {kernel.registers} registers, {kernel.kinds['all']} instructions, "
                f"{kernel.share('floating point'):.1%} floating point, {kernel.kinds['wide']} wide loads"
            )
            faults += [f"sm_{architecture} {kernel.name} has {f}" for f in faults_of_robots(kernel, architecture)]
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
