"""Problems as people write them get the right figures, or a message with the cause and a remedy that works."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS, CROWD, ROBOTS, result, run, sets
from safetensors.numpy import load_file, save_file

UNCONTROLLED = """
horizon = { duration = 4, steps = 40, integrator = "rk4" }
controller.kind = "none"
loss.control_weight = 0
"""
STRUCK = f"""{UNCONTROLLED}
models.m = {{ kind = "point_mass", dimensions = 1, stiffness = 1, damping = 1, bounds = [inf, 0.1] }}
plant.nodes = [{{ model = "m", start = [0, 0] }}]
"""
PAIR = f"""{UNCONTROLLED}
models.m = {{ kind = "point_mass", stiffness = 0, mass = 0.1 }}
plant.nodes = [{{ model = "m", start = [0, 0, 1, 0], target = [0, 0, -1, 0] }},
  {{ model = "m", start = [0, 0, 0, 1], target = [0, 0, 0, -1] }}]
safety.distance = 0.1
"""
SPRING = """
horizon = { duration = 2, steps = 20, integrator = "rk4" }
models.m = { kind = "point_mass", dimensions = 1, stiffness = 1, damping = 0.1, position = [] }
plant.nodes = [{ model = "m", start = [0, 1] }]
communication.graph = "none"
loss.control_weight = 0.1
training.epochs = 200
"""


def written(text):
    Path("problem.toml").write_text(text)
    return "problem.toml"


def by_expressions(dissipation="0.2", energy="p^2 / 2 + q^2 / 2"):
    model = f"states = ['p', 'q'], energy = '{energy}', dissipation = ['{dissipation}', 0], ports = [[1, 0]]"
    return sets(f"models.m={{{model}, interconnection = [[0, -1], [1, 0]]}}")


def sweep_of(*words, **options):
    return result("sweep", *words, **options)["sweeps"][0]


@pytest.mark.parametrize(
    "alike",
    [
        ["--radius", 0],
        ["--radius", 1, *sets("models.m.perturbation_scale=0")],
        sets("disturbance={kind='gust',amplitude=0,hold=1}"),
        ["--radius", 1e-30, *sets("plant.nodes[0].start=[0.01,0.01]")],
    ],
)
def test_samples_that_are_all_the_same_count_as_one(alike):
    words = [written(STRUCK), "--samples", 500, *alike]
    sweep = sweep_of(*words)
    assert (sweep["safe"], sweep["distinct"], sweep["interval"]) == (500, 1, [pytest.approx(0.025), 1])
    assert "count as one" in run("sweep", *words, "--require", 0.5, code=1).stderr


@pytest.mark.parametrize("precision", ["f32", "f64"])
def test_a_run_that_keeps_growing_fails_a_requirement(precision):
    Path("limited.toml").write_text(SPRING)
    limited = sets(
        "models.m.input_limit=1", "sampling.rate=10", "controller.anchor=1", "controller.damping=[2000,2000]"
    )
    done = run("sweep", "limited.toml", *limited, "--radius", 0.1, "--require", 0.5, "--precision", precision, code=1)
    assert "keeps growing" in done.stderr and "Use --precision f64" not in done.stderr


def test_a_rare_event_that_no_sample_meets_still_leaves_them_independent():
    assert (
        sweep_of(written(STRUCK), "--samples", 50, *sets("disturbance={kind='step',amplitude=1,share=1e-9}"))[
            "distinct"
        ]
        == 50
    )


def test_repeated_rows_give_the_interval_of_the_distinct_ones():
    rows = [f"0,{x}\n" for x in (0.01, 0.02, 0.03, 0.2)]
    Path("once.csv").write_text("".join(rows))
    Path("often.csv").write_text("".join(rows * 2 + rows[:1] * 392))
    once, often = (sweep_of(written(STRUCK), "--starts", name) for name in ("once.csv", "often.csv"))
    assert (often["samples"], often["distinct"], often["interval"]) == (400, 4, once["interval"])
    assert "only 4 of the 400" in run("sweep", "problem.toml", "--starts", "often.csv").stderr


def test_a_sweep_warns_that_it_redraws_what_was_trained_on(trained):
    assert "draws them again" not in run("sweep", trained, "--samples", 200, "--save-worst", "worst.csv").stderr
    run("train", trained, "--out", "refined", "--starts", "worst.csv", "--no-report", *sets("training.epochs=2"))
    assert "add --seed 1" in run("sweep", "refined", "--samples", 200).stderr
    assert "draws them again" not in run("sweep", "refined", "--samples", 200, "--seed", 1).stderr


@pytest.mark.parametrize("seconds", [0.004, 0.04, 0.06, 0.13, 0.25])
def test_a_gust_that_the_steps_cannot_hold_is_doubted_and_the_remedy_gives_its_rate(seconds):
    amplitude = 2 / seconds
    words = [
        written(STRUCK),
        *sets(f"disturbance={{kind='gust',amplitude={amplitude},hold={seconds},until={seconds}}}"),
    ]
    doubt = sweep_of(*words, "--require", 0.01, code=1)["accuracy"]["doubt"]
    mended = sweep_of(*words, *sets("horizon.steps=" + re.search(r"horizon.steps = (\d+)", doubt)[1]))
    peak_of_unit_impulse = math.exp(-math.pi / (3 * math.sqrt(3)))
    assert mended["accuracy"]["doubt"] is None
    assert mended["rate"] == pytest.approx(0.1 / (2 * peak_of_unit_impulse), abs=0.012)


def test_distances_between_frames_are_doubted_but_not_within_one():
    def doubt(*changes):
        return sweep_of(written(PAIR), "--radius", 0.01, "--samples", 9, *sets(*changes))["accuracy"]["doubt"]

    first, second = "plant.nodes[0].target=[0.1,0,-1,0]", "plant.nodes[1].target=[0.1,0,0,-1]"
    assert "collisions are missed" in doubt(first)
    assert doubt(first, second) is None
    assert "collisions are missed" in doubt(first, second, "plant.nodes[1].mass=2")
    assert "collisions are missed" in doubt(
        "models.m={states=['p','x'],position=['x'],energy='(p - p_target)^2 / 2',interconnection=[[0,-1],[1,0]]}",
        "plant.nodes=[{model='m',start=[1,0],target=[1,0]},{model='m',start=[0,5],target=[0,5]}]",
    )
    save_file({"target": np.array([[0.1, 0, -1, 0, 0, 0, 0, -1]])}, "moving.safetensors")
    assert "collisions are missed" in sweep_of(written(PAIR), "--scenarios", "moving.safetensors")["accuracy"]["doubt"]
    assert "the obstacles are" in doubt(first, second, "safety.obstacles=[{center=[5,5],radius=1}]")


@pytest.mark.parametrize("residue", [6.1e-17, -2.4e-16, 1e-14])
def test_what_a_cosine_leaves_of_0_keeps_f32(residue):
    moved = sets("sensing={}", f"plant.nodes[1].start=[0,0,{residue},1]")
    assert "f64" not in run("simulate", written(PAIR), *moved).stderr


@pytest.mark.parametrize("target", ["[0,0,-1,0]", "[0,0,-1.25,0]"])
def test_a_target_in_an_obstacle_is_named_and_the_step_is_not_blamed(target):
    changes = sets(
        "sensing={}",
        "horizon.steps=400",
        "safety.obstacles=[{center=[-1,0],radius=0.3}]",
        f"plant.nodes[0].target={target}",
    )
    for name in ("simulate", "check"):
        said = run(name, written(PAIR), *changes).stderr
        assert "inside obstacle 0" in said and "too long" not in said


def test_check_gives_the_warnings_that_simulate_does():
    words = [
        written(SPRING),
        *sets("models.m.stiffness=1e4", "models.m.perturbation_scale=2", "controller.scales='off'"),
    ]
    warnings = [
        [line for line in run(name, *words).stderr.splitlines() if line.startswith("warning")]
        for name in ("check", "simulate")
    ]
    assert len(warnings[0]) == 2 and warnings[0] == warnings[1][:2]


def test_bodies_that_may_pass_through_each_other_meet_a_requirement():
    crossing = sets(
        "safety.distance=0",
        "models.m.stiffness=0.1",
        "plant.nodes[1].start=[0,0,-1,0]",
        "plant.nodes[1].target=[0,0,1,0]",
        "models.m.perturbation_scale=[1,0,1,0]",
    )
    sweep = sweep_of(written(PAIR), *crossing, "--radius", 0.01, "--samples", 100, "--require", 0.9)
    assert sweep["closest"]["min"] < 1e-6


@pytest.mark.parametrize("factor", [1e-6, 1e-9, 1e-18, 1e16])
def test_a_factor_on_the_whole_loss_changes_no_training(factor):
    def trained_cost(factor):
        weights = sets(f"loss.state_weight={factor}", f"loss.control_weight={0.1 * factor}")
        return (
            result("train", written(SPRING), "--out", "run", "--force", "--no-report", *weights)["evaluation"]["cost"]
            / factor
        )

    assert trained_cost(factor) == pytest.approx(trained_cost(1), rel=0.01)


def test_a_loss_too_small_to_train_without_scales_is_named():
    tiny = sets("loss.state_weight=1e-12", "loss.control_weight=1e-13", "controller.scales='off'")
    assert "too small for the optimiser" in run("train", written(SPRING), "--out", "run", "--no-report", *tiny).stderr


@pytest.mark.parametrize(
    "steep",
    [
        by_expressions("0.2 + 1 / (1 + exp(100 * (q + 0.5)))"),
        by_expressions("0.2 + 3 / (2 + 5 * exp(200 * q))^2"),
        by_expressions("0.2 + p^2 / cosh(150 * q)"),
        by_expressions("0.2 + 1 / sqrt(1 + 10^(50 * q))"),
        by_expressions("0.2 + 1 / (1 + (q - 2 + exp(p))^2)"),
        by_expressions(energy="p^2 / 2 + 1e7 * log(1 + exp(q - 17))"),
        by_expressions(energy="p^2 / 2 + q^2 / 2 + 0.01 * log(exp(-150 * q^2) + p^2 + 1)"),
        by_expressions(energy="p^2 / 2 + q^2 / 2 + 0.01 * log(1 + exp(100 * (q - 0.05)))"),
    ],
)
def test_a_steep_sigmoid_has_its_gradient_in_f32(steep):
    words = ["gradient", written(SPRING), *steep, *sets("horizon.steps=200")]
    assert result(*words)["gradient_norm"] == pytest.approx(
        result(*words, "--precision", "f64")["gradient_norm"], rel=1e-3
    )


def test_the_slopes_of_sigmoids_are_those_of_the_same_function_written_with_tanh():
    def norm(dissipation, wall):
        model = by_expressions(dissipation, f"p^2 / 2 + q^2 / 2 + {wall}")
        return result("gradient", written(SPRING), *model, "--precision", "f64")["gradient_norm"]

    with_exp = norm("1 / sqrt(2 + 3 * 10^q) + 1 / (1 + exp(p))^2 + 1 / cosh(q)", "log(1 + exp(3 * q))")
    with_tanh = norm(
        "sqrt((1 - tanh((q * log(10) + log(1.5)) / 2)) / 4) + (1 - tanh(p / 2))^2 / 4 + sqrt(1 - tanh(q)^2)",
        "logcosh(1.5 * q) + 1.5 * q",
    )
    assert with_exp == pytest.approx(with_tanh, rel=1e-10)


@pytest.mark.parametrize("steep", ["exp(100 * q) / (1 + exp(100 * q))", "1 / (1 + (1 + p^2) * exp(100 * q))"])
def test_an_overflow_within_an_expression_is_named(steep):
    words = ["gradient", written(SPRING), *by_expressions(steep)]
    assert re.search("q = 1, where `dissipation` of 'm' .* too large for f32", run(*words, code=3).stderr)
    run(*words, "--precision", "f64")


@pytest.mark.parametrize(("function", "what"), [("sqrt(q)", "root"), ("abs(log(q))", "logarithm"), ("q^0.3", "power")])
def test_a_run_that_leaves_a_domain_names_the_time_and_the_state(function, what):
    words = [written(SPRING), *by_expressions(f"1e-6 * {function}"), *sets("plant.nodes[0].target=[0,1e-9]")]
    for said in (
        run("simulate", *words, *sets("controller.kind=none")),
        run("train", *words, "--out", "run", *sets("controller.kind=none", "horizon.tail=1"), code=3),
    ):
        when, q = map(
            float,
            re.search(
                rf"t = (\S+), node 0 comes to p = \S+, q = (\S+), where `dissipation` .*{what}", said.stderr
            ).groups(),
        )
        assert when == pytest.approx(math.pi / 2, abs=0.03) and -0.02 < q < 0


def test_scales_follow_a_disturbance_that_scenarios_give():
    def energy(*how):
        words = ["train", written(SPRING), "--out", "run", "--force", "--no-report", *sets("training.epochs=1")]
        return result(*words, *how)["scales"]["energy"]

    save_file({"disturbance": np.random.default_rng(0).uniform(-1e4, 1e4, (64, 20, 1, 1))}, "pushes.safetensors")
    drawn = energy(*sets("disturbance={kind='gust',amplitude=1e4,hold=0.1}"))
    assert energy("--scenarios", "pushes.safetensors") == pytest.approx(drawn, rel=0.1)


def test_the_swing_grids_angles_sum_to_0_around_each_loop():
    run("sweep", CONFIGS / "swing.toml", "--samples", 20, "--save-starts", "starts.csv")
    angles = np.loadtxt("starts.csv", delimiter=",", skiprows=1)[:, 5:]
    loops = [[1, -1, 0, 1, 0, 0, 0], [0, 0, 0, 1, -1, 1, 0], [0, 1, -1, 0, 0, 1, 1]]
    assert abs(angles @ np.transpose(loops)).max() < 1e-3


def test_missions_keep_clear_of_obstacles_of_every_size():
    dice = np.random.default_rng(0)
    centers, radii = dice.uniform(-2, 12, (150, 2)), 0.1 + dice.exponential(0.2, 150)
    obstacles = ",".join(f"{{center=[{x},{y}],radius={r}}}" for (x, y), r in zip(centers, radii, strict=True))
    changes = sets("missions.high=[10,10]", f"safety.obstacles=[{obstacles}]")
    run("sweep", CROWD, *changes, "--samples", 100, "--duration", 0.03, "--save-starts", "all.safetensors")
    targets = load_file("all.safetensors")["target"].reshape(-1, 4)[:, 2:]
    room = np.linalg.norm(targets[:, None] - centers, axis=2) - radii
    assert 0.06 - 1e-9 <= room.min() < 0.07


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("stifness", "stiffness"),
        ("MASS", "mass"),
        ("msas", "mass"),
        ("limit", "input_limit"),
        ("colour", None),
        ("x", None),
        ("gravity", None),
    ],
)
def test_a_key_is_suggested_only_if_it_is_near(typed, meant):
    said = run("simulate", ROBOTS, *sets(f"models.robot.{typed}=1"), code=2).stderr
    assert re.findall(r"Did you mean '(\w+)'", said) == ([meant] if meant else []) and "Known: " in said
