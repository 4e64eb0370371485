"""Input past a limit is refused within 1 GB and 5 s of processor time; input at the promised sizes is not."""

import os
import resource
from pathlib import Path

import pytest
from conftest import ROBOTS, result, run, sets

HEAD = 'horizon = { duration = 1, steps = 1 }\nloss.control_weight = 1\ncommunication.graph = "ring"\n'


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (5, 5))


def refusal(*words):
    return run(*words, "--device", "cpu", code=2, preexec_fn=cap).stderr


def network(nodes, states=1):
    node = f'{{ model = "m", start = {[1] * states} }},\n'
    Path("big.toml").write_text(f"{HEAD}models.m.ports = {[[1] * states]}\nplant.nodes = [\n{node * nodes}]")
    return "big.toml"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (["horizon.steps=10000001"], "horizon.steps"),
        (["horizon.tail=1e18"], "horizon.tail"),
        (["horizon.substeps=10001"], "horizon.substeps"),
        (["horizon.steps=1e7", "evaluation.substeps=101"], "evaluation.substeps"),
        (["controller.state_size=257"], "controller.state_size"),
        (["controller.slices=10000001"], "controller.slices"),
        (["controller.layers=[{width=4097}]"], "controller.layers[0].width"),
        (["controller.layers=[" + "{width=1}," * 65 + "]"], "controller.layers"),
        (["controller.layers=[{width=4096},{width=4096}]"], "weights, and the limit"),
        (["controller.layers=[{width=512},{width=512}]"], "GB of memory"),
        (["horizon.steps=1e6"], "GB of memory"),
        (["training.batch=1000000001"], "training.batch"),
        (["training.epochs=1000000001"], "training.epochs"),
    ],
)
def test_keys(changes, cause):
    assert cause in refusal("train", ROBOTS, "--out", "run", *sets(*changes))
    assert os.listdir() == []


def test_flags():
    assert "--samples" in refusal("sweep", ROBOTS, "--samples", "1e15")
    assert "--duration" in refusal("simulate", ROBOTS, "--duration", "1e12")
    assert "--threads" in refusal("simulate", ROBOTS, "--threads", 1025)
    assert "--robots" in run("init", "fleet", "--robots", 200_001, code=2, preexec_fn=cap).stderr


def test_networks():
    assert "plant.nodes" in refusal("simulate", network(200_001))
    assert "plant.nodes" in refusal("simulate", network(2_000_000))
    assert "256" in refusal("simulate", network(1, states=257))
    assert "values" in refusal("simulate", network(1, states=4_100_000))
    assert "pairs" in refusal("simulate", network(50_000), *sets("communication.graph=complete"))
    assert "pairs" in refusal("simulate", network(50_000), *sets("controller.matrix_hops=50000"))
    assert "4096" in refusal("sensitivity", network(2000))


def test_files():
    with open("huge", "wb") as file:
        file.truncate(3 << 30)
    assert "limit" in refusal("simulate", "huge")
    assert "limit" in refusal("simulate", ROBOTS, "--starts", "huge")
    assert "GB of memory" in refusal("simulate", ROBOTS, "--weights", "huge")
    Path("deep.toml").write_text("a." * 1_000_000 + "a = 1")
    assert "parts" in refusal("simulate", "deep.toml")
    Path("deep.toml").write_text("a = " + "[" * 1_000_000)
    assert "not valid TOML" in refusal("simulate", "deep.toml")


def test_the_promised_sizes_run():
    def cost(*words):
        return result("simulate", *words, "--device", "cpu")["runs"][0]["cost"]

    assert cost(network(100_000), *sets("controller.kind=none")) == 200_000
    assert cost(network(2, states=64), *sets("controller.layers=[{width=512},{width=512}]")) > 0
    assert cost(network(1), *sets("horizon.steps=1e6", "controller.kind=none")) == 1_000_001
