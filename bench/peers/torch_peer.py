"""The job in PyTorch: eager, and with each step under torch.compile."""

from typing import Any

import torch
from closed_loop import FORMS, SWEEP_SUBSTEPS, Array, ClosedLoop, Tensors

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
torch.set_flush_denormal(True)
torch._dynamo.config.recompile_limit = 256  # one graph for each form and batch


def finished(result: Any) -> Any:
    if DEVICE == "cuda":
        torch.cuda.synchronize()
    return result


class Eager:
    xp = torch
    forms: tuple[str, ...] = FORMS
    trains = True

    def __init__(self, loop: ClosedLoop, form: str) -> None:
        self.loop = loop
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

    def gradient(self, trained: Tensors, starts: Array) -> Any:
        loop = self.loop
        leaves = {name: tensor.detach().requires_grad_() for name, tensor in trained.items()}
        links, w, b = loop.assemble(leaves)
        layers = list(zip(w.unbind(), b.unbind(), strict=True))
        # The first step then looks like the others, and shares their compiled graph.
        z: Any = tuple(part.contiguous().requires_grad_() for part in loop.first_state(starts))
        losses = []
        for k, discount in zip(loop.slices, loop.discounts, strict=False):
            weights, biases = layers[k]
            z, loss = self.loss_step(links, weights, biases, discount, z)
            losses.append(loss)
        total = (torch.stack(losses).sum(0) + loop.grid_loss(loop.discounts[-1], z)).mean() + loop.smoothness(leaves)
        return finished((total, dict(zip(leaves, torch.autograd.grad(total, list(leaves.values())), strict=True))))

    def sweep(self, trained: Tensors, starts: Array) -> Any:
        loop = self.loop
        with torch.no_grad():
            links, w, b = loop.assemble(trained)
            z: Any = tuple(part.contiguous() for part in loop.first_state(starts))
            cost, least = loop.state_cost(z), loop.passage(z, z)
            for k in range(loop.steps):
                for _ in range(SWEEP_SUBSTEPS):
                    z, cost, least = self.sweep_substep(links, w[k], b[k], z, cost, least)
                cost = cost + loop.state_cost(z)
            return finished((cost, least.sqrt()))


class Compiled(Eager):
    """Compiling the whole horizon would unroll its hundred steps into one graph."""

    forms = ("dense", "sparse")

    def __init__(self, loop: ClosedLoop, form: str) -> None:
        super().__init__(loop, form)
        self.loss_step = torch.compile(loop.loss_step, dynamic=False, fullgraph=True)
        self.sweep_substep = torch.compile(loop.sweep_substep, dynamic=False, fullgraph=True)
