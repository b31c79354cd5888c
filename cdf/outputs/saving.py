"""Saving small files whole, so that a failure leaves what was there."""

import os
from pathlib import Path

from cdf.array.calibration import FORMAT
from cdf.base.errors import InputError, file_errors


def check_calibration_path(path: Path, overwrite: bool, flag: str = "--output") -> None:
    """Before the measuring is done, refuse a name that could not be written or that holds something else."""
    with file_errors("write", path):
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"cannot write {path}: give a file's name in a folder that exists")
        if path.exists() and path.stat().st_size:
            if not overwrite:
                raise InputError(f"{path} exists; give --output another name, or add --overwrite")
            with path.open("rb") as file:
                if FORMAT.encode() not in file.read(200):
                    raise InputError(f"{path} is not a calibration, so it is left alone; give {flag} another name")


def replace_text(path: Path, text: str) -> None:
    """A power cut leaves the old file or the new, since the new is on the disk before it takes the name."""
    with file_errors("write", path):
        path = path.resolve()  # so that a link stays one
        draft = path.with_name(path.name + ".part")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
