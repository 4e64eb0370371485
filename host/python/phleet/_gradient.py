"""The loss and its gradient, for users' own optimisers."""

from typing import Unpack

from . import _native
from ._arrays import Floats
from ._console import Console
from ._controller import Controller, Source, controller_of
from ._files import Scenarios, Starts, samples_of
from ._options import Options, native_options
from ._results import Loss


class Gradient(dict[str, Floats]):
    """An array for each trained tensor, with their norm and the device that computed them."""

    gradient_norm: float
    device: str


def gradient(
    controller: Source, *, starts: Starts | None = None, scenarios: Scenarios | None = None, **options: Unpack[Options]
) -> tuple[Loss, Gradient]:
    """The loss and its gradient, as a mean over `starts` or `scenarios`, or over the batch that epoch 0 draws.

    The gradient has the tensors that `controller.train` names. The device stays set up for the next call with the same
    problem and options.
    """
    if type(controller) is not Controller or "overrides" in options or "seed" in options:
        controller = controller_of(controller, options)
    native, problem = controller._current(), controller._problem
    samples = samples_of(starts, scenarios, problem)
    key = (native.was_trained_in_f64(), str(options))
    # Taken out while in use, so that another thread sets up its own.
    idle = problem._idle_jobs.pop(key, None)
    jobs, console = idle or (_native.Jobs(native, native_options(options)), Console(False, options.get("stop")))
    loss, tensors, norm, device = jobs.gradient(console, native, *samples)
    problem._idle_jobs = {key: (jobs, console)}
    slope = Gradient(tensors)
    slope.gradient_norm, slope.device = norm, device
    return Loss(loss), slope
