"""Where a job's messages and progress go."""

import logging
import os
import shutil
import sys
import warnings
from threading import Event
from types import FrameType
from typing import Any

from ._errors import InputError, PhleetWarning, RunError

_PACKAGE = os.path.dirname(__file__) + os.sep
_log = logging.getLogger("phleet")
_printed: set[str] = set()


def warn(message: str) -> None:
    """Points at the user's line that called phleet."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhleetWarning, stacklevel=level)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_terminal() -> bool:
    return sys.stderr is not None and hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


class Console:
    """For one job. As a context, it takes its line of progress away at the end."""

    def __init__(self, progress: bool | None, stop: Event | None = None) -> None:
        if stop is not None and not hasattr(stop, "is_set"):
            raise InputError("stop: must be a threading.Event")
        self._stop = stop
        self.shows_progress = (_in_notebook() or _is_terminal()) if progress is None else bool(progress)
        self._width = 0  # of the line that is shown
        self._display: Any = None
        self._said: set[str] = set()

    def __enter__(self) -> "Console":
        return self

    def __exit__(self, *_: object) -> None:
        self.show("")

    def raise_if_stopped(self) -> None:
        if self._stop is not None and self._stop.is_set():
            raise RunError("the job was stopped")

    def say(self, message: str) -> None:
        if message in self._said:
            return
        self._said.add(message)
        if message.startswith("warning: "):
            self.show("")
            warn(message.removeprefix("warning: "))
            return
        _log.info("%s", message)
        if self.shows_progress and message not in _printed:
            _printed.add(message)
            self.show("")
            print(message, file=sys.stdout if _in_notebook() else sys.stderr)

    def show(self, line: str) -> None:
        if not line and not self._width:
            return
        if _in_notebook():
            self._show_in_notebook({"text/plain": line} if line else {})
        elif sys.stderr is not None:
            line = line[: shutil.get_terminal_size().columns - 1]
            sys.stderr.write(f"\r{line:<{self._width}}" + ("" if line else "\r"))
            sys.stderr.flush()
        self._width = len(line)

    def _show_in_notebook(self, bundle: dict[str, str]) -> None:
        if self._display is None:
            self._display = sys.modules["IPython"].display.display(bundle, raw=True, display_id=True)
        else:
            self._display.update(bundle, raw=True)


class QuietConsole(Console):
    """For work that repeats a job which has said all that there is to say."""

    def __init__(self) -> None:
        super().__init__(progress=False)

    def say(self, message: str) -> None:
        _log.debug("%s", message)
