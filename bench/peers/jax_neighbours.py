"""Lists of the pairs of bodies that are near each other, with the fixed capacities that JAX needs.

The bodies of all samples lie along one axis, sample after sample, so the samples share a list's spare room. A list is
[2, capacity], with each pair once and (0, 0) as padding. Each function also returns how much room it needed.
"""

import jax.numpy as jnp
import numpy as np
from closed_loop import Array


def kept(first: Array, second: Array, wanted: Array, capacity: int) -> tuple[Array, Array]:
    """The wanted pairs, moved to the front of a list."""
    places = jnp.cumsum(wanted.ravel(), dtype=jnp.int32)
    slots = jnp.where(wanted.ravel(), places - 1, capacity)
    chosen = jnp.zeros(capacity, jnp.int32).at[slots].set(jnp.arange(wanted.size), mode="drop")
    pairs = jnp.stack([jnp.broadcast_to(end, wanted.shape).ravel()[chosen] for end in (first, second)])
    return jnp.where(jnp.arange(capacity) < places[-1], pairs, 0), places[-1]


def within(q: Array, first: Array, second: Array, radius: float) -> Array:
    return (q[0][first] - q[0][second]) ** 2 + (q[1][first] - q[1][second]) ** 2 < radius**2


def from_all_pairs(q: Array, robots: int, radius: float, capacity: int) -> tuple[Array, Array]:
    offsets = np.arange(0, q.shape[1], robots)[:, None]
    first, second = (jnp.asarray(end) + offsets for end in np.triu_indices(robots, 1))
    return kept(first, second, within(q, first, second, radius), capacity)


def from_cells(
    q: Array, robots: int, side: float, radius: float, window: int, capacity: int
) -> tuple[Array, Array, Array]:
    """Sorted by cell, a body's later neighbours are in two runs: to its right, and in three cells of the next row."""
    bodies, cells = jnp.arange(q.shape[1]), int(side / radius) + 1
    # Empty cells at the ends of each row, and an empty row after each sample, keep the runs from wrapping around.
    width, height = cells + 2, cells + 1
    column, row = jnp.clip(q / radius, 0, cells - 1).astype(jnp.int32)
    cell = (bodies // robots * height + row) * width + column + 1
    counts = jnp.zeros(len(bodies) // robots * height * width, jnp.int32).at[cell].add(1)
    cell_ends, order = jnp.cumsum(counts), jnp.argsort(cell, stable=False)
    cell = cell[order]
    right = cell_ends[cell + 1] - bodies - 1
    row_begin = cell_ends[cell + width - 2]
    total = right + cell_ends[cell + width + 1] - row_begin
    slot = jnp.arange(window)[:, None]
    other = jnp.minimum(jnp.where(slot < right, bodies + 1 + slot, row_begin + slot - right), len(bodies) - 1)
    pairs, count = kept(bodies, other, (slot < total) & within(q[:, order], bodies, other, radius), capacity)
    return order[pairs], count, total.max()
