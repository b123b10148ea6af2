"""A run while it is being written."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pygrav.lake import layout
from pygrav.lake.schema import RESIDUALS
from pygrav.lake.transaction import Stage, locked, writing_to


@dataclass
class RunWriter:
    """Collects a run out of sight. It can be sent to threads and to other processes."""

    name: str
    stage: Stage
    record: dict[str, Any] = field(default_factory=dict)
    """Stored as ``run.json``, with ``name``, ``created`` and the checksums of its files added."""

    @property
    def folder(self) -> Path:
        """Where to put the run's other files, such as ``model.gfc``."""
        return self.stage.tree / layout.run_folder(self.name)

    def write_residuals(self, frame: pl.DataFrame) -> None:
        """Add rows to the residuals. Each call makes a file a day, so pass whole days if you can.

        Writing the same observations again replaces them, so a repeated task duplicates nothing.
        """
        rows = RESIDUALS.conform(frame.drop("run", strict=False), f"run {self.name}")
        for day, part in layout.split_days(rows).items():
            identity = hashlib.sha256(part["time"].to_physical().to_numpy().tobytes())
            for column in ("satellite", "component", "arc"):
                identity.update(repr(part[column].unique().sort().to_list()).encode())
            folder = self.stage.tree / layout.day_folder(RESIDUALS, self.name, day)
            self.stage.write(folder / f"{identity.hexdigest()[:16]}.parquet", part)

    def publish(self) -> None:
        """Make the run visible, in place of any other of its name."""
        residuals = layout.owner_folder(RESIDUALS, self.name)
        tree = self.stage.tree
        with writing_to(self.stage.root):
            files = {
                path.relative_to(tree).as_posix(): layout.file_digest(path)
                for folder in (tree / residuals, self.folder)
                for path in sorted(folder.rglob("*"))
                if path.is_file()
            }
        record = {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            **self.record,
            "name": self.name,
            "files": files,
        }
        text = json.dumps(record, indent=1, default=_plain)
        self.stage.write(self.folder / layout.RECORD, text.encode())
        with locked(self.stage.root):
            self.stage.commit([residuals, layout.run_folder(self.name)])


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind != "M":
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
