"""Arrays, dicts and weights as users have them, and what is wrong with them."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import phleet
import pytest
import scipy.sparse
from conftest import PROGRAM, same_tensors, two_robots

pytestmark = pytest.mark.filterwarnings("error")


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        np.ma.array,
        pd.DataFrame,
        unaligned,
        lambda a: a.astype(np.float16),
        lambda a: a.astype(">f4"),
        lambda a: a.astype(np.longdouble),
        lambda a: a.astype(np.int8),
        lambda a: a.astype(object),
        lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: a.reshape(-1, 2, 4),
    ],
)
def test_any_layout_and_real_dtype_gives_the_same_costs(controller, form):
    starts = np.random.default_rng(0).integers(-5, 6, (3, 8)).astype(float)
    assert np.array_equal(
        phleet.simulate(controller, starts=form(starts)).cost, phleet.simulate(controller, starts=starts).cost
    )


def test_one_start_a_file_and_a_table_with_named_columns(controller, starts):
    wanted = phleet.simulate(controller, starts=starts).cost
    phleet.write_starts("starts.csv", controller.problem, starts)
    named = pd.DataFrame(starts, columns=controller.problem.state_names).iloc[:, ::-1]
    for form in Path("starts.csv"), named, named.assign(note="a"), pd.DataFrame(starts, columns=list("12345678")):
        assert np.array_equal(phleet.simulate(controller, starts=form).cost, wanted)
    for one in starts[2], named.iloc[2], pd.Series(starts[2]):
        assert phleet.simulate(controller, starts=one).cost.tolist() == [wanted[2]]


def test_a_dict_may_hold_arrays_and_any_text():
    name = 'a "b"\\\n\x7f\U0001f916.c'
    model = {"quadratic": scipy.sparse.eye_array(2), "dissipation": np.diag([0.1, 1 / 3]), "ports": ((np.int8(1), 0),)}
    table = {
        "horizon": {"duration": np.float32(0.5), "steps": np.uint16(5), "tail": None},
        "models": {name: model | {"input_limit": np.inf}},
        "plant": {"nodes": [{"model": name, "start": np.array([1e-300, 2]), "count": np.array(2)}]},
        "communication": {"edges": np.array([[0, 1]])},
        "loss": {"control_weight": 1},
    }
    problem = phleet.Problem(table)
    assert problem.to_dict()["models"][name]["dissipation"] == [[0.1, 0], [0, 1 / 3]]
    assert problem.start.tolist() == [1e-300, 2] * 2 and problem.nodes[1].model == name
    assert phleet.Problem(problem.to_dict()).to_dict() == problem.to_dict()
    assert problem.with_overrides({"horizon.steps": 7}).steps == 7 and problem.steps == 5


def test_an_exception_has_the_message_of_the_command(problem):
    problem.save("problem.toml")
    for assignment, kind in ("training.epoch=5", phleet.InputError), ("training.learning_rate=1e20", phleet.RunError):
        words = [PROGRAM, "train", "problem.toml", "--out", Path("run").absolute(), "--force", "--set", assignment]
        printed = subprocess.run(words, capture_output=True, text=True).stderr.replace("\n  ", " ")
        with pytest.raises(kind) as raised:
            phleet.train("problem.toml", "run", force=True, overrides=[assignment])
        assert len(str(raised.value)) > 40 and str(raised.value) in printed


@pytest.mark.parametrize(
    ("message", "call"),
    [
        (r"starts: has the shape \(8, 3\)", lambda c: phleet.simulate(c, starts=np.zeros((8, 3)))),
        (r"starts: has the shape \(0, 8\)", lambda c: phleet.sweep(c, starts=np.zeros((0, 8)))),
        (r"starts: has the shape \(1, 4, 2\)", lambda c: phleet.gradient(c, starts=np.zeros((1, 4, 2)))),
        ("dtype is complex128", lambda c: phleet.simulate(c, starts=np.zeros((1, 8), complex))),
        ("starts: must be an array", lambda c: phleet.simulate(c, starts=[[1, 2], [3]])),
        ("start 0 must be 8 finite", lambda c: phleet.simulate(c, starts=np.ma.masked_equal(np.arange(8), 3))),
        ("scenarios: is empty", lambda c: phleet.simulate(c, scenarios={})),
        ("scenarios: must be a dict", lambda c: phleet.simulate(c, scenarios=np.zeros((1, 8)))),
        ("'begin'", lambda c: phleet.simulate(c, scenarios={"begin": np.zeros((1, 8))})),
        ("samples: is 2.5", lambda c: phleet.sweep(c, samples=2.5)),
        ("samples: is 1e\\+30", lambda c: phleet.sweep(c, samples=1e30)),
        ("samples: is 0", lambda c: phleet.sweep(c, samples=0)),
        ("keeping every sample would need", lambda c: phleet.sweep(c, samples=1e13, keep_samples=True)),
        ("radius: is empty", lambda c: phleet.sweeps(c, radius=[])),
        ("rate: is 99", lambda c: phleet.sweep(c, samples=1).meets(99)),
        ("prefix: is 3", lambda c: phleet.export(c, "c", prefix=3)),
        ("use phleet.sweeps", lambda c: phleet.sweep(c, radius=[1, 2])),
        ("vary: must have a list", lambda c: phleet.sweeps(c, vary={"models.robot.mass": 2})),
        ("precision: is 'half'", lambda c: phleet.sweep(c, precision="half")),
        ("duration: is '3'", lambda c: phleet.simulate(c, duration="3")),
        ("resume: needs the run", lambda c: phleet.train(c, resume=True)),
        ("not a int", lambda c: phleet.sweep(3)),
        ("For a file, use Problem.load", lambda c: phleet.Problem("problem.toml")),
        ("^problem dict: loss.weight: unknown key", lambda c: phleet.Problem(two_robots(loss={"weight": 1}))),
        (r"^loss.x\[1\]: is of the type complex", lambda c: phleet.Problem(two_robots(loss={"x": [1, 2j]}))),
        ("Did you mean 'K.local'", lambda c: c.with_weights({"K.locl": [1]})),
        ("'K.local' has the shape", lambda c: c.with_weights({"K.local": np.zeros(3)})),
        ("readout", lambda c: phleet.Controller(c.problem, {k: v for k, v in c.weights.items() if k != "readout"})),
        (r"outputs: has the shape \(1, 4\)", lambda c: c.stepper().step(np.zeros((1, 4)))),
    ],
)
def test_bad_input_is_named(controller, message, call):
    with pytest.raises(phleet.InputError, match=message):
        call(controller)
    assert [path.name for path in Path().rglob("*")] == ["temporary"]


def test_an_unknown_keyword_is_a_type_error(controller):
    for job in phleet.gradient, phleet.sweep, phleet.train:
        with pytest.raises(TypeError, match=r"'thread'. Did you mean 'threads'"):
            job(controller, thread=1)


def test_the_gradient_follows_weights_that_are_changed_in_place(controller, starts):
    _, gradient = phleet.gradient(controller, starts=starts, precision="f64")
    assert controller.weights and controller.training.finished
    for name, slope in gradient.items():
        direction = np.random.default_rng(1).normal(size=slope.shape)
        losses = []
        for step in 1e-6, -2e-6, 1e-6:
            controller.weights[name] += step * direction
            losses.append(phleet.gradient(controller, starts=starts, precision="f64")[0].total)
        assert (losses[0] - losses[1]) / 2e-6 == pytest.approx((slope * direction).sum(), rel=1e-5)
    assert controller.training is None


def test_controllers_of_one_problem_keep_their_own_weights(controller):
    changed = {"K.local": 2 * controller.weights["K.local"]}
    assigned = phleet.Controller(controller.problem, controller.weights)
    held = assigned.weights
    assigned.weights = {"K.local": controller.weights["K.local"]}
    held["K.local"] *= 2
    copy = controller.with_weights(changed)
    copy.save("copy.safetensors")
    loaded = phleet.Controller(controller.problem, "copy.safetensors")
    losses = [phleet.gradient(each)[0].total for each in (controller, assigned, copy, controller, loaded)]
    assert losses[0] == losses[3] != losses[1] == losses[2] == losses[4]
    assert same_tensors(loaded.weights, controller.weights | changed)


def test_wrong_weights_are_refused_until_they_are_mended(controller):
    controller.weights["readout"][0, 0, 0] = np.nan
    with pytest.raises(phleet.InputError, match="readout"):
        phleet.simulate(controller)
    controller.weights["readout"][0, 0, 0] = 1
    assert phleet.simulate(controller).training.finished


def test_trajectories_are_those_of_the_weights_and_starts_at_the_call(controller, starts):
    before, wanted = phleet.simulate(controller, starts=starts), phleet.simulate(controller, starts=starts).states
    controller.weights["K.local"] *= 3
    starts += 1
    before.scenarios["start"] *= 2
    phleet.simulate(controller)
    assert np.array_equal(before.states, wanted)


def test_a_stepper_closes_the_loop_around_another_simulator(controller):
    sampled = controller.with_overrides({"sampling": {"rate": 10, "delay": 0.1}, "models.robot.input_limit": 1})
    sampled = sampled.with_overrides({"evaluation": {"integrator": "euler", "substeps": 1}})
    with pytest.warns(phleet.PhleetWarning, match="depend on evaluation.substeps"):
        wanted = phleet.simulate(sampled, precision="f64")
    stepper = sampled.stepper(precision="f64")
    momentum, position = np.split(sampled.problem.start.reshape(2, 4), 2, axis=1)
    target = sampled.problem.target.reshape(2, 4)[:, 2:]
    for _ in range(20):
        force = stepper.step(momentum) - momentum - (position - target)
        momentum, position = momentum + force / stepper.rate, position + momentum / stepper.rate
    assert np.hstack([momentum, position]).ravel() == pytest.approx(wanted.final_state[0], abs=1e-12)
    assert stepper.ticks == 20 and stepper.controller_state == pytest.approx(wanted.controller_states[0, -1], abs=1e-12)
    stepper.reset()
    assert stepper.step_from_state(sampled.problem.start) == pytest.approx(wanted.inputs[0, 0], abs=1e-12)


def test_a_stepper_holds_a_drive_with_its_memory_and_takes_a_new_target():
    tanks = phleet.Controller(phleet.Problem.shipped("tanks", {"sampling.rate": 5, "horizon.duration": 20}))
    wanted = phleet.simulate(tanks, precision="f64")
    assert [node.measured_states for node in tanks.problem.nodes] == [[0], [0], [], []]
    stepper = tanks.stepper(precision="f64")
    for state, inputs, memory in zip(wanted.states[0, :80], wanted.inputs[0], wanted.memory[0], strict=False):
        assert stepper.memory == pytest.approx(memory, abs=1e-10)
        assert stepper.step_from_state(state) == pytest.approx(inputs, abs=1e-10)
    stepper.set_target(tanks.problem.target + np.array([99, -99, 0, 0]))
    assert stepper.step(np.zeros(4), state).tolist() == [10, 0]


def test_the_scenarios_of_a_fixed_mission_replay_under_another_seed():
    first = phleet.Controller(phleet.Problem.shipped("crowd", robots=2))
    crowd = phleet.Controller(first.problem, first.weights)  # first weights would follow the seed
    runs = phleet.simulate(crowd, seed=5, precision="f64")
    assert phleet.simulate(crowd, scenarios=runs.scenarios, precision="f64").cost == pytest.approx(runs.cost)


def test_some_of_the_runs_are_runs_too(controller, starts):
    for runs in phleet.simulate(controller, starts=starts), phleet.sweep(controller, samples=5, keep_samples=True).runs:
        for chosen in runs.cost > np.median(runs.cost), [4, 0], slice(1, 3):
            some = runs[chosen]
            assert np.array_equal(some.cost, runs.cost[chosen]) and np.array_equal(some.states, runs["states"][chosen])
        assert runs[np.int8(-1)].cost == runs.cost[4] and list(runs[runs.diverged]) == []


def test_a_training_keeps_its_own_run_when_the_folder_gets_another(problem):
    first = phleet.train(problem, "run", report=False)
    phleet.train(problem, "run", force=True, seed=5, report=False)
    first.save("first")
    assert same_tensors(phleet.Controller.load("first").weights, first.controller.weights)
    with pytest.warns(phleet.PhleetWarning, match="no longer holds this controller's run"):
        phleet.report(first.controller, samples=8)
