"""The matrices, joined by other code than phleet's, give its poles."""

import json
import pickle

import numpy as np
import phleet
import pytest
from conftest import command, two_robots
from scipy.signal import cont2discrete

WORLDS = {
    "continuous": {},
    "late": {"sampling": {"rate": 20, "delay": 0.15}, "controller.feedthrough": 0.3},
    "sensing": {"sampling": {"rate": 50}, "sensing": {"range": 5, "cushion": 1}},
    "mlp": {"sampling": {"rate": 20, "delay": 0.1}, "controller": {"kind": "mlp", "layers": [{"width": 4}]}},
    "none": {"controller": {"kind": "none"}},
}


# Untrained, the controller's state creeps toward a rest that is far off.
creeps = pytest.mark.filterwarnings("ignore:the nominal run is still far from this rest")


@creeps
@pytest.mark.parametrize("world", WORLDS)
def test_plant_and_controller_close_to_the_loop_and_its_poles(world):
    problem = phleet.Problem(two_robots(), WORLDS[world])
    linear, found = phleet.linearize(problem), phleet.stability(problem, margins=False)
    a, b, c, _, _ = linear.plant
    k, loop = linear.controller, linear.closed_loop
    assert np.array_equal(a[:4, :4], np.kron([[-1, -1], [1, 0]], np.eye(2))) and linear.plant.dt == 0
    if k.dt:
        a, b, *_ = cont2discrete(linear.plant[:4], k.dt)
    np.testing.assert_allclose(loop.A, np.block([[a + b @ k.D @ c, b @ k.C], [k.B @ c, k.A]]), atol=1e-12)
    np.testing.assert_allclose(loop.B[:8], b, atol=1e-12)
    assert np.array_equal(loop.C[:, :8], c) and loop.dt == k.dt == 1 / WORLDS[world].get("sampling", {}).get(
        "rate", np.inf
    )
    poles = np.linalg.eigvals(loop.A)
    growth = np.log(np.abs(poles).max()) / loop.dt if loop.dt else poles.real.max()
    assert found.growth_rate == pytest.approx(growth, abs=1e-9) and found.poles[0].real == found.growth_rate
    assert np.array_equal(linear.rest.state, found.rest.state)
    assert np.array_equal(pickle.loads(pickle.dumps(linear)).closed_loop.A, loop.A)


@creeps
def test_it_gives_the_figures_of_the_command():
    problem = phleet.Problem(two_robots(), WORLDS["late"])
    problem.save("problem.toml")
    found, wanted = phleet.stability(problem), command("stability", "problem.toml")
    assert set(found.keys()) == set(wanted)
    assert found.poles.tolist() == [complex(*pole) for pole in wanted["poles"]]
    assert found.rest.state.tolist() == wanted["rest"]["state"]
    for key in wanted.keys() - {"poles", "rest"}:
        assert json.loads(json.dumps(found.to_dict()[key]), parse_constant=lambda _: None) == wanted[key]


def test_an_unstable_loop_warns_and_one_without_a_rest_has_no_matrices():
    problem = phleet.Problem(two_robots(), {"sampling": {"rate": 10}, "controller.feedthrough": 30})
    with pytest.warns(phleet.PhleetWarning, match="unstable.*sampling.rate=20"):
        phleet.check(problem)
    assert phleet.stability(problem, overrides={"sampling.rate": 20}, margins=False).stable
    free = {"models.robot.stiffness": 0, "models.robot.damping": 0, "plant.nodes[0].start": [1, 0, 9, 0]}
    drifting = phleet.Problem(two_robots(), free | WORLDS["none"])
    found = phleet.stability(drifting)
    assert not found.stable and found.rest is None and np.isnan(found.growth_rate)
    with pytest.raises(phleet.RunError, match="no rest"):
        phleet.linearize(drifting)
