"""The files of a run: in memory, or in a folder that another training may replace."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import _native
from ._arrays import Floats
from ._console import warn
from ._errors import InputError, RunError

Files = dict[str, bytes]
Run = Files | tuple[Path, tuple[int, ...]]  # the folder comes with a stamp of its weights
_NAMES = "problem.toml controller.safetensors checkpoint.safetensors history.csv sensitivity.csv report.html".split()


def _stamp(folder: Path) -> tuple[int, ...]:
    try:
        status = (folder / "controller.safetensors").stat()
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size


def run_in(folder: Path) -> Run:
    return folder.absolute(), _stamp(folder)


def read_files(folder: Path) -> Files:
    return {name: (folder / name).read_bytes() for name in _NAMES if (folder / name).exists()}


def history_of(files: Files) -> dict[str, Floats]:
    header, *lines = files["history.csv"].decode().splitlines()
    names = header.split(",")
    table = np.array([[float(cell or "nan") for cell in line.split(",")] for line in lines]).reshape(-1, len(names))
    return {name: column for name, column in zip(names, table.T, strict=True) if name != "format_version"}


def save_files(files: Files, folder: Path) -> None:
    """Whole or not at all."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists. Move it, or name another folder")
    folder = folder.resolve()
    draft = folder.with_name(f".{folder.name}.{os.getpid()}.tmp")
    try:
        draft.mkdir(parents=True)
        for name, content in files.items():
            _native.write_file(draft / name, content)
        draft.rename(folder)
    except OSError as error:
        raise RunError(f"{folder}: cannot be written: {error.strerror}. Name another folder") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def on_disk(run: Run | None) -> Iterator[Path | None]:
    """For a report."""
    if isinstance(run, dict):
        with tempfile.TemporaryDirectory(prefix="phleet-") as scratch:
            save_files(run, Path(scratch, "run"))
            yield Path(scratch, "run")
    elif run is not None and run != run_in(run[0]):
        warn(f"{run[0]} no longer holds this controller's run, so the report has no loss curves")
        yield None
    else:
        yield None if run is None else run[0]
