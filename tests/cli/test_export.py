import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS, HOSTILE_NAME, ROBOTS, ROUGH, result, run, sets

STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-O1"]
DOPRI5 = [
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
]
DEEP = (
    "controller.layers=[{width=6,activation='tanh'},{hamiltonian_step=0.5},{width=5,activation='softplus'},{width=3}]"
)
SENSING = "sensing={range=2,cushion=1.5,pull=1,drag=1,barrier=0.5,brake=0.2,steering=1}"
TOLERANCES = {"f32": 1e-4, "f64": 1e-8}


def output(*words, text=""):
    return subprocess.run(words, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout


def build(main):
    sources = [path for path in Path("c").rglob("*.c") if path.name != "main.c"]
    output(*STRICT, "-Ic/example", *sources, main, "-lm", "-o", "program")
    return "./program"


def assert_matches_simulate(*words):
    tableau = " ".join(str(number) for row in [[2, 6], *DOPRI5] for number in row)
    want = np.array(
        result("simulate", *words, "--precision", "f64", *sets("evaluation.substeps=2"))["runs"][0]["final_state"]
    )
    for precision, tolerance in TOLERANCES.items():
        run("export", *words, "--out", "c", "--force", "--precision", precision)
        got = np.array(output(build(Path(__file__).with_name("integrate.c")), text=tableau).split(), float)
        assert np.linalg.norm(got - want) < tolerance * np.linalg.norm(want), precision


@pytest.mark.parametrize("problem", ["carts", "arms", "microgrid-si"])
def test_a_plant_that_is_given_by_expressions(problem):
    run("train", CONFIGS / f"{problem}.toml", "--out", "run", "--no-report", *sets("training.epochs=10"))
    assert_matches_simulate("run")


def test_the_motors_fly_a_plant_with_no_spring_as_simulate_says():
    briefly = sets("training.epochs=60", "training.restarts=1")
    run("train", CONFIGS / "robots12-motors.toml", "--out", "run", "--no-report", *briefly)
    want = result("simulate", "run", "--precision", "f64", *sets("evaluation={integrator='dopri5',substeps=32}"))
    run("export", "run", "--out", "c", "--precision", "f64")
    sources = [*Path("c").glob("*.c"), *Path("c/agents").glob("*.c"), Path(__file__).with_name("motors.c")]
    output(*STRICT, "-Ic", *sources, "-lm", "-o", "program")
    *state, greatest = np.array(output("./program").split(), float)
    np.testing.assert_allclose(state, want["runs"][0]["final_state"], atol=1e-7)
    assert greatest == 6


ROOM = "safety={distance=0.5,obstacles=[{low=[-0.5,6],high=[0.5,7],angle=0.3}],room={low=[-5,-8],high=[5,8]}}"


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        ("converters", []),
        ("convoy", []),
        ("convoy", [SENSING, "sensing.speed=2", "sensing.softness=1", "controller={kind='none'}"]),
        ("tanks", ["sampling.rate=1"]),
        ("tanks", ["sampling.rate=1", "controller={kind='mlp',layers=[{width=3}]}"]),
        ("robots12-motors", [ROOM, "sampling.latency=0.05"]),
        (
            "robots12-motors",
            [ROOM, SENSING, "models.robot.input_limit=[[-2,6],4]", "horizon.steps=20", "horizon.duration=1"],
        ),
    ],
)
def test_the_example_of_a_driven_plant_agrees_with_simulate(problem, changes):
    briefly = sets("training.epochs=10", "training.restarts=1", "evaluation={}", *changes)
    run("train", CONFIGS / f"{problem}.toml", "--out", "run", "--no-report", *briefly)
    want = result("simulate", "run", "--precision", "f64")["runs"][0]
    for precision in TOLERANCES:
        run("export", "run", "--out", "c", "--force", "--precision", precision)
        program = build("c/example/main.c")
        printed = output(program, output(program).split()[1], "0")
        got = dict(zip(printed.split()[::2], map(float, printed.split()[1::2]), strict=True))
        assert got["cost"] == pytest.approx(want["cost"], rel=1e-3)
        for figure in ("closest", "excursion"):
            assert got.get(figure) == pytest.approx(want.get(figure), abs=5e-3), figure
    output("c++", "-std=c++11", *STRICT[2:], "-x", "c++", *Path("c").rglob("*.c"), "-o", "as-cpp")


def test_a_time_varying_controller(trained):
    assert_matches_simulate(trained)


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (
            "robots12",
            [
                "controller.energy_hops=1",
                "communication.state_radius=3",
                "controller.slices=7",
                "controller.anchor=0.1",
                DEEP,
            ],
        ),
        ("microgrid", ["controller.energy_hops=1", "communication.state_radius=3", "horizon.duration=3"]),
        ("paper/mlp", []),
        ("paper/mlp", ["models.robot.input_limit=[0.5,inf]"]),
        ("corridor", ["models.robot.input_limit=0.5", "controller.train=['F.local']", "controller.feedthrough=[1,0]"]),
        ("swing", ["controller={kind='mlp',layers=[{hamiltonian_step=0.3},{width=3}]}"]),
        ("corridor", ["controller.kind=none"]),
        ("corridor", [SENSING, "models.robot.input_limit=1.5", "controller.feedthrough=0.2"]),
        (
            "corridor",
            [
                SENSING,
                # Robots that meet head on, or graze a weak barrier, amplify a rounding error many thousand times.
                "plant.nodes[1].start=[0,0,3,-3]",
                "sensing.barrier=5",
                "controller.kind=none",
                "sensing.layers=[{hamiltonian_step=0.5},{width=4,activation='softplus'}]",
            ],
        ),
    ],
)
def test_other_controllers(problem, changes):
    briefly = sets("training.epochs=20", "training.restarts=1", *changes)
    run("train", CONFIGS / f"{problem}.toml", "--out", "run", "--no-report", *briefly)
    assert_matches_simulate("run")


def test_sensing_in_three_dimensions():
    # These drones would graze a weaker barrier, where the steps amplify a rounding error many million times.
    briefly = sets("training.epochs=20", SENSING, "sensing.barrier=5")
    run("train", CONFIGS / "swarm.toml", "--out", "run", "--no-report", *briefly)
    assert_matches_simulate("run", *sets("horizon.duration=1"))
    assert_matches_simulate("run")


def test_an_agent_needs_only_its_own_weights_and_libm():
    run("export", ROBOTS, "--out", "c")
    output(
        *STRICT, "-r", "-nostdlib", "-fno-stack-protector", "c/phleet_agent.c", "c/agents/agent_3.c", "-o", "agent.o"
    )
    assert set(output("nm", "-uj", "agent.o").split()) <= {
        "tanhf",
        "log1pf",
        "expf",
        "floor",
        "memset",
        "memcpy",
        "_GLOBAL_OFFSET_TABLE_",
    }
    assert Path("agent.o").stat().st_size < 2 * 4 * 100 * (16 + 4 + 4)
    assert "| 3 | robot | 2, 4 |" in Path("c/README.md").read_text()
    assert "--force" in run("export", ROBOTS, "--out", "c", code=2).stderr


def test_the_example_nears_the_evaluated_cost_as_its_rate_rises(trained):
    run("export", trained, "--out", "c")
    program = build("c/example/main.c")
    want = result("simulate", trained)["runs"][0]["cost"]
    slow, fast = (abs(float(output(program, rate).split()[3]) / want - 1) for rate in ("100", "4000"))
    assert fast < 1e-3
    assert fast < slow / 5


@pytest.mark.parametrize("sampling", ["{rate=20,delay=0.05,loss=0.1,noise=0.02}", "{rate=60,delay=0.11,loss=0.3}"])
def test_the_example_has_the_problems_radio_and_without_randomness_agrees_with_simulate(trained, sampling):
    words = [ROUGH, "--weights", trained / "controller.safetensors"]
    words += sets(f"sampling={sampling}", "evaluation={}", "models.robot.bounds=[8,8,inf,inf]")
    run("export", *words, "--out", "c")
    program = build("c/example/main.c")
    usual = output(program).split()
    calm = output(program, usual[1], "0").split()
    want = result("simulate", *words)["runs"][0]
    assert float(calm[3]) == pytest.approx(want["cost"], rel=1e-4)
    assert float(calm[5]) == pytest.approx(want["closest"], abs=2e-3)
    assert float(calm[7]) == pytest.approx(want["excursion"], abs=2e-3)

    costs = [float(output(program, usual[1], str(seed)).split()[3]) for seed in range(1, 101)]
    assert costs[0] == float(usual[3])
    only_radio = sets("models.robot.spread={}", "disturbance.amplitude=0", "perturbation={}", "training={}")
    run("sweep", *words, *only_radio, "--samples", 400, "--save-samples", "samples.csv")
    swept = np.genfromtxt("samples.csv", delimiter=",", names=True)["cost"]
    assert np.mean(costs) == pytest.approx(swept.mean(), abs=swept.std() / 2)
    assert np.std(costs) == pytest.approx(swept.std(), rel=0.35)


def test_one_small_function_flies_every_robot_of_a_crowd(crowd):
    words = [crowd, *sets("horizon.steps=20", "horizon.duration=0.6", "evaluation.substeps=4")]
    run("export", ROBOTS, "--out", "c")
    run("export", *words, "--out", "c", "--force")
    output(*STRICT, "-c", "-fno-stack-protector", "c/phleet_sense.c", "-o", "sense.o")
    assert set(output("nm", "-uj", "sense.o").split()) <= {"tanhf", "log1pf", "expf", "sqrtf", "memset"}
    assert Path("sense.o").stat().st_size < 8000
    assert [path.name for path in Path("c/agents").iterdir()] == ["all.c"]
    printed = output(build("c/example/main.c"))
    want = result("simulate", *words)["runs"][0]
    assert [float(word) for word in printed.split()[3::2]] == pytest.approx([want["cost"], want["closest"]], rel=1e-3)
    output("c++", "-std=c++11", *STRICT[2:], "-x", "c++", *Path("c").rglob("*.c"), "-o", "as-cpp")
    assert output("./as-cpp") == printed


def test_a_hostile_name_stays_text(hostile_problem):
    assert_matches_simulate(hostile_problem)
    assert HOSTILE_NAME.encode() in Path("program").read_bytes()
    assert "</script>" not in Path("c/README.md").read_text()


def test_two_controllers_link_into_one_program_as_c_or_as_cpp():
    run("export", ROBOTS, "--out", "left", "--prefix", "left_arm")
    run("export", CONFIGS / "corridor.toml", "--out", "right", "--prefix", "right", "--precision", "f64")
    Path("main.cpp").write_text("""
        #include <stdio.h>
        #include "left/left_arm_agent.h"
        #include "right/right_agent.h"
        LEFT_ARM_EXTERN const left_arm_agent left_arm_agent_11;
        RIGHT_EXTERN const right_agent right_agent_1;
        int main() {
          printf("%d %d ", left_arm_agent_11.node, right_agent_1.node);
          printf("%zu %zu", sizeof(left_arm_real), sizeof(right_real));
        }""")
    sources = [*Path().glob("*/*_agent.c"), *Path().glob("*/agents/*.c")]
    for language in ("c++", "c"):
        output("c++", *STRICT[2:], "main.cpp", "-x", language, *sources, "-o", "program")
        assert output("./program") == "11 1 4 8"


def test_the_example_compiles_as_cpp_and_prints_the_same(trained):
    run("export", trained, "--out", "c")
    output("c++", "-std=c++11", *STRICT[2:], "-x", "c++", *Path("c").rglob("*.c"), "-o", "as-cpp")
    assert output("./as-cpp", "50") == output(build("c/example/main.c"), "50")


def test_the_example_finds_a_pass_between_its_samples():
    Path("pass.toml").write_text("""
        horizon = { duration = 1, steps = 10 }
        models.free = { kind = "point_mass", stiffness = 0 }
        plant.nodes = [{ model = "free", start = [13, 0, -7, 0] }, { model = "free", start = [0, 0, 0, 0.125] }]
        controller.kind = "none"
        safety.distance = 0.5
        loss.control_weight = 1""")
    run("export", "pass.toml", "--out", "c")
    assert float(output(build("c/example/main.c"), "10").split()[-1]) == pytest.approx(0.125, abs=1e-6)


def test_a_failed_export_does_not_block_the_next():
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    run("export", ROBOTS, "--out", "c", code=3, preexec_fn=small_disk)
    run("export", ROBOTS, "--out", "c")
    run("export", ROBOTS, "--out", "fresh")
    retried, fresh = ({path.relative_to(name) for path in Path(name).rglob("*")} for name in ("c", "fresh"))
    assert retried == fresh


def test_the_example_warns_of_a_rate_at_which_the_controller_is_unstable():
    run("export", ROBOTS, "--out", "c", *sets("controller.anchor=1", "controller.damping=[5000,5000,5000,5000]"))
    program = build("c/example/main.c")
    assert "unstable at rates under" in subprocess.run([program, "100"], capture_output=True, text=True).stderr
    usual = subprocess.run([program], capture_output=True, text=True, check=True)
    assert usual.stderr == "" and float(usual.stdout.split()[3]) < 1e6
