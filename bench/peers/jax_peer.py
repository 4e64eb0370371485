"""The job in JAX: with lax.scan, and through diffrax."""

from typing import Any, ClassVar

import diffrax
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


class Diffrax(Scan):
    """The effort is one more state of the ODE. Time counts sub-steps, so that it is exact."""

    # diffrax's adjoint cannot be traced inside shard_map.
    forms: ClassVar = {"gradient": ("dense+whole", "mixed+whole"), "sweep": ("dense", "mixed")}
    trains = False  # the recipe's step error needs a solver's stages, which diffrax keeps to itself

    def solve(self, trained: Tensors, scenarios: Tensors, solver: Any, substeps: int) -> tuple[State, Array]:
        loop = self.loop
        links, w, b = loop.assemble(trained)
        count = loop.steps * substeps

        def field(t: Array, y: tuple[State, Array], _: None) -> tuple[Any, Array]:
            k = t.astype(int) // substeps
            rate, effort = loop.field(links, w[k], b[k], y[0])
            return tuple(loop.h / substeps * part for part in rate), effort / substeps

        states, efforts = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            solver,
            0,
            count,
            1,
            (loop.first_state(scenarios["start"]), jnp.zeros(scenarios["start"].shape[1])),
            saveat=diffrax.SaveAt(t0=True, steps=True),
            max_steps=count,
            adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=count),
            throw=False,
        ).ys
        return states, loop.loss["control_weight"] * efforts[-1]

    def loss(self, trained: Tensors, scenarios: Tensors) -> Array:
        states, control = self.solve(trained, scenarios, diffrax.Euler(), 1)
        return (
            jax.vmap(self.loop.grid_loss)(self.loop.discounts, states).sum(0) + control
        ).mean() + self.loop.smoothness(trained)

    def roll_out(self, trained: Tensors, scenarios: Tensors) -> tuple[Array, Array]:
        states, control = self.solve(trained, scenarios, diffrax.Midpoint(), SWEEP_SUBSTEPS)

        def part(which: slice) -> Any:
            return tuple(values[which] for values in states)

        least = jax.lax.map(lambda ends: self.loop.passage(*ends), (part(slice(None, -1)), part(slice(1, None)))).min(0)
        return jax.vmap(self.loop.state_cost)(part(slice(None, None, SWEEP_SUBSTEPS))).sum(0) + control, jnp.sqrt(least)
