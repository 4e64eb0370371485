"""A controller run tick by tick."""

from typing import Unpack

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, floats, real
from ._console import Console
from ._controller import Source, controller_of
from ._errors import InputError
from ._options import Options, native_options


class Stepper:
    """Closes the loop around another simulator.

    It does what the controller does at each tick under `[sampling]`: with the problem's delay and input limits, but
    without noise or lost messages. `rate` is the ticks in a second: by default `sampling.rate`, or else one in each
    step. `target` replaces the problem's in `step_from_state`. It keeps the weights that the controller has now.

    Arrays have all nodes' entries side by side, or a row for each node.
    """

    def __init__(
        self, controller: Source, rate: float | None = None, target: ArrayLike | None = None, **options: Unpack[Options]
    ) -> None:
        settings = native_options(options)
        given = controller_of(controller, options)
        nodes = given.problem.nodes
        self._states = [node.states for node in nodes]
        self._ports = [node.ports for node in nodes if node.ports]
        self._console = Console(progress=False)
        aim = None if target is None else _flat(target, "target", self._states)
        self._native = _native.Stepper(self._console, given._current(), settings, real(rate, "rate"), aim)

    def step(self, outputs: ArrayLike) -> Floats:
        """Takes the measured outputs y, and gives the inputs u to hold until the next tick, in the same shape."""
        measured = floats(outputs, "outputs")
        return self._native.step(self._console, _flat(measured, "outputs", self._ports), False).reshape(measured.shape)

    def step_from_state(self, state: ArrayLike) -> Floats:
        """The same from the plant's state x, with all inputs side by side. A controller that senses needs this one."""
        return self._native.step(self._console, _flat(state, "state", self._states), True)

    def reset(self) -> None:
        """Goes back to time 0."""
        self._native.state(self._console, True)

    @property
    def rate(self) -> float:
        """Ticks in a second."""
        return self._native.rate()

    @property
    def ticks(self) -> int:
        """How many are done."""
        return self._native.state(self._console, False)[0]

    @property
    def controller_state(self) -> Floats:
        """ξ of all nodes, side by side."""
        return self._native.state(self._console, False)[1]


def _flat(values: ArrayLike, name: str, sizes: list[int]) -> Floats:
    array = floats(values, name)
    if array.ndim > 1 and (array.ndim > 2 or sizes != [array.shape[1]] * len(array)):
        raise InputError(f"{name}: has the shape {array.shape}, but needs {sum(sizes)} numbers, or a row for each node")
    return array.ravel()
