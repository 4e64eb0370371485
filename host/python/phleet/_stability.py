"""The nominal loop near its rest: its poles, its margins and its matrices."""

from typing import Any, ClassVar, Literal, NamedTuple, Unpack

import numpy as np
import numpy.typing as npt

from ._arrays import Floats
from ._console import warn
from ._controller import Source
from ._jobs import Job
from ._options import Options
from ._results import Figures, Judgement


class RestPoint(Figures):
    """Where the loop rests. Each array has all nodes' entries side by side."""

    state: Floats
    controller_state: Floats
    input: Floats
    memory: Floats

    def __init__(self, figures: dict[str, Any]) -> None:
        super().__init__({name: np.array(values, dtype=float) for name, values in figures.items()})


class ModeState(Figures):
    """A state's part in a mode. `share` is its participation factor."""

    node: int
    state: int
    of_controller: bool
    name: str
    share: float


class MarginSearch(Figures):
    """How the search for a margin ended, and the longest delay or least rate that it found stable."""

    outcome: Literal["found", "beyond", "none", "not_sought"]
    stable_to: float


class Stability(Judgement):
    """The local test of the loop at rest. `poles` are complex, per second, and rightmost first."""

    _parts: ClassVar = Judgement._parts | {
        "states": ModeState,
        "delay_search": MarginSearch,
        "rate_search": MarginSearch,
        "rest": RestPoint,
    }
    stable: bool
    growth_rate: float
    frequency: float
    states: list[ModeState]
    delay_margin: float
    least_rate: float
    delay_search: MarginSearch
    rate_search: MarginSearch
    remedy: list[str]
    """Overrides with which an unstable loop was found stable."""
    statement: str
    doubts: list[str]
    resolution: float
    conserved: int
    has_all_poles: bool
    poles: npt.NDArray[np.complex128]
    rest: RestPoint | None


class StateSpace(NamedTuple):
    """A linear system, as `control.ss(*system)` takes it. `dt` is the sample time, or 0 if it is continuous."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    dt: float


class Linearization(Judgement):
    """The loop in deviations from its rest. The controller's output has its sign, so the feedback is positive."""

    _parts: ClassVar = Judgement._parts | {"rest": RestPoint}
    plant: StateSpace
    """From u to y; and if the bodies sense, to x after that. It is always continuous."""
    controller: StateSpace
    """From the plant's outputs to u. Its states are ξ, and then the messages on their way."""
    closed_loop: StateSpace
    """From an addition to u, to the plant's outputs. Its states are x, and then the controller's."""
    rest: RestPoint
    idle_states: list[int]
    """The entries of ξ that cannot reach the plant, and are left out."""


def stability(controller: Source, *, margins: bool = True, **options: Unpack[Options]) -> Stability:
    """Finds where the nominal loop comes to rest, and its poles there, with sampling and delay.

    `margins=False` leaves out the delay margin and the least rate, which take most of the time.
    """
    job = Job(controller, options)
    with job.console as console:
        figures = job.native.stability(console, bool(margins))
    for doubt in figures["doubts"]:
        warn(doubt)
    poles = np.array([complex(*pole) for pole in figures["poles"]], dtype=complex)
    return Stability(figures | {"poles": poles} | job.provenance)


def linearize(controller: Source, **options: Unpack[Options]) -> Linearization:
    """The matrices of the plant, the controller and the closed loop at that rest. Raises RunError if there is none."""
    job = Job(controller, options)
    with job.console as console:
        rest, systems, idle = job.native.linearize(console)
    parts = {
        name: StateSpace(matrices["A"], matrices["B"], matrices["C"], matrices["D"], period)
        for name, (matrices, period) in zip(("plant", "controller", "closed_loop"), systems, strict=True)
    }
    return Linearization(parts | {"rest": rest, "idle_states": idle} | job.provenance)
