"""Saves and opens fitted models, in the format of docs/saving.md."""

import contextlib
import io
import os
import shutil
import uuid
from pathlib import Path
from typing import IO

from .._core.errors import StorageError
from .._fitted.model import FittedModel
from . import archive
from .mapping import from_record, to_record
from .migrations import upgraded
from .schema import VERSION

__all__ = ["VERSION", "load", "read", "save", "to_bytes", "write"]


def write(fitted: FittedModel, file: IO[bytes]) -> None:
    archive.write(to_record(fitted), file)


def read(file: IO[bytes], name: str) -> FittedModel:
    """The model in a saved file, upgraded to the present format."""
    try:
        fitted: FittedModel = from_record(upgraded(*archive.read(file, name)))
    except (StorageError, MemoryError):
        raise
    except Exception as error:  # a zip's own directory has no checksum, and damage there raises errors of any kind
        raise StorageError(f"{name} is not a saved siagg model, or it is cut short or damaged ({error}).") from None
    return fitted


def to_bytes(fitted: FittedModel) -> memoryview:
    buffer = io.BytesIO()
    write(fitted, buffer)
    return buffer.getbuffer()


def _open_like(target: Path, draft: Path) -> IO[bytes]:
    """A new file that nobody can read who cannot read the target, not even while it is being written."""
    if not target.exists():
        return draft.open("xb")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o600)
    old = target.stat()
    with contextlib.suppress(OSError):  # if that is not allowed, it stays private
        if hasattr(os, "chown"):
            os.chown(draft, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        shutil.copystat(target, draft)
    return os.fdopen(descriptor, "wb")


def save(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write beside the target, read back, and then rename, so that a failure leaves any earlier file whole."""
    fitted.complete()
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with _open_like(target, draft) as file:
            write(fitted, file)
            file.flush()
            os.fsync(file.fileno())
        try:
            load(draft)
        except StorageError as error:
            raise StorageError(
                f"The model was not saved, because it could not be read back ({error.__context__}). Its row labels, "
                "factor levels or the names in its formula are of a kind that the format cannot hold."
            ) from None
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> FittedModel:
    with Path(path).expanduser().open("rb") as file:
        return read(file, repr(os.fspath(path)))
