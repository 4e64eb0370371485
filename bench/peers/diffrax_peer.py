"""The job in JAX, through diffrax."""

from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
from closed_loop import SWEEP_SUBSTEPS, Array, State, Tensors
from jax_peer import Scan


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
