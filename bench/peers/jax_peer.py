"""The job in JAX, with lax.scan."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from closed_loop import SWEEP_SUBSTEPS, Array, ClosedLoop, State, Tensors
from jax_base import JaxPeer


class Scan(JaxPeer):
    forms: ClassVar[dict[str, tuple[str, ...]]] = {
        "gradient": ("dense", "dense+remat", "batched+remat", "mixed+remat"),
        "sweep": ("dense", "batched", "sparse", "mixed"),
    }
    trains = True

    def __init__(self, problem: dict[str, Any], weights: Tensors, form: str, batch: int) -> None:
        super().__init__(form, batch)
        self.loop = ClosedLoop(jnp, jnp.asarray, problem, weights, self.layout)

    def loss(self, trained: Tensors, scenarios: Tensors) -> Array:
        loop = self.loop
        links, w, b = loop.assemble(trained)

        def step(z: State, inputs: tuple[Array, Array, Array]) -> tuple[State, Array]:
            return loop.loss_step(links, *inputs, z)

        z, losses = jax.lax.scan(
            self.recomputed(step),
            loop.first_state(scenarios["start"]),
            (w[loop.slices], b[loop.slices], loop.discounts[:-1]),
        )
        return (losses.sum(0) + loop.grid_loss(loop.discounts[-1], z)).mean() + loop.smoothness(trained)

    def roll_out(self, trained: Tensors, scenarios: Tensors) -> tuple[Array, Array]:
        loop = self.loop
        links, w, b = loop.assemble(trained)

        def step(carry: Any, layer: tuple[Array, Array]) -> tuple[Any, None]:
            z, cost, least = jax.lax.fori_loop(
                0, SWEEP_SUBSTEPS, lambda _, c: loop.sweep_substep(links, *layer, *c), carry
            )
            return (z, cost + loop.state_cost(z), least), None

        z = loop.first_state(scenarios["start"])
        (_, cost, least), _ = jax.lax.scan(step, (z, loop.state_cost(z), loop.passage(z, z)), (w, b))
        return cost, jnp.sqrt(least)
