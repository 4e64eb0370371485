"""The job in PyTorch: eager, and with each step under torch.compile."""

from typing import Any, ClassVar

import torch
from closed_loop import SWEEP_SUBSTEPS, Array, ClosedLoop, Tensors

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
torch.set_flush_denormal(True)
torch._dynamo.config.recompile_limit = 256  # one graph for each form and batch


def finished(result: Any) -> Any:
    if DEVICE == "cuda":
        torch.cuda.synchronize()
    return result


class Eager:
    forms: ClassVar[dict[str, tuple[str, ...]]] = dict.fromkeys(("gradient", "sweep"), ("dense", "batched", "sparse"))
    trains = True

    def __init__(self, problem: dict[str, Any], weights: Tensors, form: str, batch: int) -> None:
        self.loop = loop = ClosedLoop(torch, self.to_array, problem, weights, form)
        self.loss_step, self.sweep_substep = loop.loss_step, loop.sweep_substep

    @staticmethod
    def device() -> str:
        return DEVICE

    @staticmethod
    def to_array(values: Array) -> Array:
        return torch.as_tensor(values, device=DEVICE)

    @staticmethod
    def to_numpy(values: Array) -> Array:
        return values.detach().cpu().numpy()

    @staticmethod
    def variants(form: str) -> tuple[str, ...]:
        return ()

    @staticmethod
    def suits(problem: dict[str, Any], form: str) -> bool:
        return True

    def place(self, scenarios: Tensors) -> Tensors:
        return {name: self.to_array(values) for name, values in scenarios.items()}

    def gradient(self, trained: Tensors, scenarios: Tensors) -> Any:
        loop = self.loop
        leaves = {name: tensor.detach().requires_grad_() for name, tensor in trained.items()}
        links, w, b = loop.assemble(leaves)
        layers = list(zip(w.unbind(), b.unbind(), strict=True))
        # The first step then looks like the others, and shares their compiled graph.
        z: Any = tuple(part.contiguous().requires_grad_() for part in loop.first_state(scenarios["start"]))
        losses = []
        for k, discount in zip(loop.slices, loop.discounts, strict=False):
            weights, biases = layers[k]
            z, loss = self.loss_step(links, weights, biases, discount, z)
            losses.append(loss)
        total = (torch.stack(losses).sum(0) + loop.grid_loss(loop.discounts[-1], z)).mean() + loop.smoothness(leaves)
        return finished((total, dict(zip(leaves, torch.autograd.grad(total, list(leaves.values())), strict=True))))

    def sweep(self, trained: Tensors, scenarios: Tensors) -> Any:
        loop = self.loop
        with torch.no_grad():
            links, w, b = loop.assemble(trained)
            z: Any = tuple(part.contiguous() for part in loop.first_state(scenarios["start"]))
            cost, least = loop.state_cost(z), loop.passage(z, z)
            for k in range(loop.steps):
                for _ in range(SWEEP_SUBSTEPS):
                    z, cost, least = self.sweep_substep(links, w[k], b[k], z, cost, least)
                cost = cost + loop.state_cost(z)
            return finished((cost, least.sqrt()))


class Compiled(Eager):
    """Compiling the whole horizon would unroll its hundred steps into one graph."""

    forms: ClassVar = dict.fromkeys(("gradient", "sweep"), ("dense", "sparse"))

    def __init__(self, problem: dict[str, Any], weights: Tensors, form: str, batch: int) -> None:
        super().__init__(problem, weights, form, batch)
        self.loss_step = torch.compile(self.loop.loss_step, dynamic=False, fullgraph=True)
        self.sweep_substep = torch.compile(self.loop.sweep_substep, dynamic=False, fullgraph=True)
