"""The files of a run, in their folder or in memory."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import _native
from ._arrays import Floats
from ._errors import InputError, RunError


class RunFiles:
    def __init__(self, source: Path | dict[str, bytes]) -> None:
        self.source = source.absolute() if isinstance(source, Path) else source

    def contents(self) -> dict[str, bytes]:
        if isinstance(self.source, dict):
            return self.source
        return {file.name: file.read_bytes() for file in self.source.iterdir() if file.is_file()}

    def history(self) -> dict[str, Floats]:
        source = self.source
        header, *lines = (
            source["history.csv"].decode() if isinstance(source, dict) else (source / "history.csv").read_text()
        ).splitlines()
        names = header.split(",")
        table = np.array([[float(cell or "nan") for cell in line.split(",")] for line in lines]).reshape(-1, len(names))
        return {name: column for name, column in zip(names, table.T, strict=True) if name != "format_version"}

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path | None]:
        """None if the folder is gone."""
        if isinstance(self.source, Path):
            yield self.source if self.source.is_dir() else None
            return
        with tempfile.TemporaryDirectory(prefix="phleet-") as scratch:
            folder = Path(scratch, "run")  # the title of a report
            folder.mkdir()
            self._write_into(folder)
            yield folder

    def save(self, folder: Path) -> None:
        """Whole or not at all."""
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder}: already exists. Move it, or name another folder")
        folder = folder.resolve()
        draft = folder.with_name(f".{folder.name}.{os.getpid()}.tmp")
        try:
            draft.mkdir(parents=True)
            self._write_into(draft)
            draft.rename(folder)
        except OSError as error:
            raise RunError(f"{folder}: cannot be written: {error.strerror}. Name another folder") from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _write_into(self, folder: Path) -> None:
        for name, content in self.contents().items():
            _native.write_file(folder / name, content)
