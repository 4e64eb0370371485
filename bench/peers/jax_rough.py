"""The 12 robots in a rough world, in JAX: a tick in each step, and messages that come one tick late or never.

A node sends (g, ŷ). One matrix for each node takes its own message, and those that it has heard from the next node and
the one before, to (ξ̇, u). The forms are those of closed_loop.py.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from closed_loop import Array, ClosedLoop, State, Tensors
from jax_base import JaxPeer

Radio = tuple[Array, Array, Array]  # what each node last sent, and what it has heard from the next and the one before


class Rough(JaxPeer):
    forms: ClassVar = {
        "gradient": ("batched", "batched+remat", "dense+remat"),
        "sweep": ("batched", "dense", "sparse"),
    }

    def __init__(self, problem: dict[str, Any], weights: Tensors, form: str, batch: int) -> None:
        super().__init__(form, batch)
        self.loop = ClosedLoop(jnp, jnp.asarray, problem, weights, self.layout)
        self.limit = problem["models"]["robot"]["input_limit"]
        self.substeps = problem["evaluation"]["substeps"]
        self.pairs = weights["pairs"]

    def place(self, scenarios: Tensors) -> Tensors:
        """Sorts the losses by who listens: [tick, node, from the next or the one before, sample]."""
        lost = np.zeros(scenarios["lost"].shape, bool)
        for pair, ends in enumerate(self.pairs):
            for entry, (listener, sender) in enumerate((ends, ends[::-1])):
                side = 0 if sender == (listener + 1) % self.loop.count else 1
                lost[:, listener, side] = scenarios["lost"][:, pair, entry]
        return super().place(scenarios | {"lost": lost})

    def assemble(self, trained: Tensors) -> tuple[Array, Array, Array]:
        """[[J − Rc, K], [−Kᵀ, −FFᵀ]], and W and b for each slice."""
        loop, own, (i, j) = self.loop, np.arange(self.loop.count), self.pairs.T

        def blocks(local: Array, of_i: Array, of_j: Array) -> Array:
            empty = jnp.zeros((loop.count, *local.shape))
            return empty.at[own, own].set(local).at[i, j].set(of_i).at[j, i].set(of_j)

        rc, rc_pairs, f = (trained[name] @ trained[name].mT for name in ("Rc.local", "Rc.pairs", "F.local"))
        rc = rc.at[i].add(rc_pairs[:, :4, :4]).at[j].add(rc_pairs[:, 4:, 4:])
        u, j_pairs = trained["J.local"], trained["J.pairs"]
        a = blocks(u - u.mT - rc, j_pairs - rc_pairs[:, :4, 4:], -j_pairs.mT - rc_pairs[:, 4:, :4])
        k = blocks(trained["K.local"], trained["K.pairs"][:, 0], trained["K.pairs"][:, 1])
        links = jnp.block([[a, k], [-k.transpose(1, 0, 3, 2), -blocks(f, 0, 0)]])
        links = jnp.concatenate([links[own, (own + shift) % loop.count] for shift in (0, 1, -1)], 2)
        w = trained["layer0.W"]
        if self.layout == "dense":
            w = jnp.einsum("ij,sirc->sirjc", loop.eye, w).reshape(loop.steps, 4 * loop.count, -1)
        return links, w, trained["layer0.b"][..., None]

    def message(self, w: Array, b: Array, noise: Array, inverse_mass: Array, z: State) -> Array:
        g = self.loop.times(w.mT, jnp.tanh(self.loop.times(w, z[2]) + b))
        return jnp.concatenate([g, z[0] * inverse_mass + noise], 1)

    def tick(self, links: Array, own: Array, lost: Array, radio: Radio) -> tuple[Array, Array, Radio]:
        """ξ̇, the input as it is applied, and the radio after the tick."""
        sent, from_next, from_before = radio
        from_next = jnp.where(lost[:, :1], from_next, jnp.roll(sent, -1, 0))
        from_before = jnp.where(lost[:, 1:], from_before, jnp.roll(sent, 1, 0))
        if self.layout == "sparse":
            signals = zip(jnp.split(links, 3, 2), (own, from_next, from_before), strict=True)
            out: Array = sum(self.loop.times(*product) for product in signals)
        else:  # each listener has its own copy of a message, so a whole-fleet matrix would be nearly empty
            out = links @ jnp.concatenate([own, from_next, from_before], 1)
        return out[:, :4], jnp.clip(out[:, 4:], -self.limit, self.limit), (own, from_next, from_before)

    def midpoint(self, delta: float, force: Array, inverse_mass: Array, z: State) -> tuple[State, Array]:
        """The plant after a sub-step, and the step error."""

        def rates(p: Array, e: Array) -> tuple[Array, Array]:
            return force - self.loop.damping * p * inverse_mass - e, p * inverse_mass

        p, e, xi = z
        dp0, de0 = rates(p, e)
        dp, de = rates(p + delta / 2 * dp0, e + delta / 2 * de0)
        return (p + delta * dp, e + delta * de, xi), delta**2 * ((dp - dp0) ** 2 + (de - de0) ** 2).sum((0, 1))

    def run(self, trained: Tensors, scenarios: Tensors, steps: int, advance: Any, figures: Any) -> tuple[State, Any]:
        """Scans the ticks. `advance` moves the plant under a held force, and adds to the figures."""
        loop, inverse_mass = self.loop, 1 / scenarios["factor.mass"][:, None]
        links, w, b = self.assemble(trained)

        def step(carry: Any, inputs: Any) -> tuple[Any, None]:
            (z, radio, figures), (k, weights, biases) = carry, inputs
            own = self.message(weights, biases, scenarios["noise"][k], inverse_mass, z)
            xi_rate, applied, radio = self.tick(links, own, scenarios["lost"][k], radio)
            control = loop.loss["control_weight"] * (applied * applied).sum((0, 1))
            z, figures = advance(k, applied + scenarios["disturbance"][k], inverse_mass, control, z, figures)
            return ((z[0], z[1], z[2] + loop.h * xi_rate), radio, figures), None

        z, slices = loop.first_state(scenarios["start"]), loop.slices[:steps]
        first = self.message(w[0], b[0], scenarios["noise"][0], inverse_mass, z)
        carry = z, (first, jnp.roll(first, -1, 0), jnp.roll(first, 1, 0)), figures
        (z, _, figures), _ = jax.lax.scan(self.recomputed(step), carry, (np.arange(steps), w[slices], b[slices]))
        return z, figures

    def loss(self, trained: Tensors, scenarios: Tensors) -> Array:
        loop = self.loop

        def advance(k: Array, force: Array, inverse_mass: Array, control: Array, z: State, total: Array) -> Any:
            after, step_error = self.midpoint(loop.h, force, inverse_mass, z)
            total += loop.grid_loss(loop.discounts[k], z) + control
            return after, total + loop.loss.get("step_error_weight", 0) * step_error

        z, total = self.run(trained, scenarios, loop.steps + loop.tail, advance, jnp.zeros_like(scenarios["start"][0]))
        return (total + loop.grid_loss(loop.discounts[-1], z)).mean() + loop.smoothness(trained)

    def roll_out(self, trained: Tensors, scenarios: Tensors) -> tuple[Array, Array]:
        loop = self.loop

        def advance(_: Array, force: Array, inverse_mass: Array, control: Array, z: State, figures: Any) -> Any:
            cost, least = figures
            for _substep in range(self.substeps):
                before, z = z, self.midpoint(loop.h / self.substeps, force, inverse_mass, z)[0]
                least = jnp.minimum(least, loop.passage(before, z))
            return z, (cost + control + loop.state_cost(z), least)

        z = loop.first_state(scenarios["start"])
        _, (cost, least) = self.run(trained, scenarios, loop.steps, advance, (loop.state_cost(z), loop.passage(z, z)))
        return cost, jnp.sqrt(least)
