"""Whether a new bag can be made at a path. The launch files ask too, so no bag library is used."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from stmpc_ros.errors import InputError


def check_bag_path(path: str | Path) -> None:
    """Raises InputError unless a new bag can be made there. It leaves nothing behind."""
    path = Path(path)
    try:
        with suppress(FileNotFoundError):
            path.lstat()
            raise FileExistsError
        ancestor = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        tempfile.TemporaryFile(dir=ancestor).close()
    except OSError as error:
        raise cannot_create(path, error) from error


def cannot_create(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileExistsError):
        return InputError(f"{path} exists, and a bag is never overwritten; choose another name")
    return InputError(f"cannot create the bag {path}: {error.strerror}")
