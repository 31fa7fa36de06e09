"""The container: a zip of one JSON document and NumPy arrays. It knows nothing of the package's classes."""

import json
import math
import zipfile
from typing import IO, Any

import numpy as np

from .._core.errors import StorageError
from .schema import VERSION, Record
from .values import BUILDERS, VALUES, plain_scalar

FORMAT, DOCUMENT = "siagg", "model.json"


def _encode(value: Any, arrays: list[Any]) -> Any:
    """A value as JSON, with its arrays appended to `arrays`."""
    value = plain_scalar(value)
    if value is None or isinstance(value, bool | int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, Record):
        return {"record": value.name, "fields": {name: _encode(item, arrays) for name, item in value.fields.items()}}
    for name, kind, parts, _ in VALUES:
        if isinstance(value, kind):
            return {"value": name, "parts": _encode(parts(value), arrays)}
    raise StorageError(
        f"The model holds a {type(value).__name__} (a row label, a factor level, or a name in its formula), which the "
        "file format cannot hold. Use numbers, text or dates there."
    )


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    """The value that some JSON and the archive's arrays stand for."""
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        with archive.open(node["array"]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    if "record" in node:
        return Record(node["record"], {name: _decode(item, archive) for name, item in node["fields"].items()})
    return BUILDERS[node["value"]](*_decode(node["parts"], archive))


def write(model: Record, file: IO[bytes]) -> None:
    """Write a model's record as a zip archive."""
    arrays: list[Any] = []
    document = {"format": FORMAT, "version": VERSION, "model": _encode(model, arrays)}
    with zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo carries no clock time, so the same model gives the same bytes.
        archive.writestr(zipfile.ZipInfo(DOCUMENT), json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(file: IO[bytes], name: str) -> tuple[Record, int]:
    """The model's record, and the version of its format."""
    with zipfile.ZipFile(file) as archive:
        # NumPy stops reading where an array's header says, which is short of the checksum if that header is damaged.
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"{damaged} fails its checksum")
        document = json.loads(archive.read(DOCUMENT))
        if document["format"] != FORMAT:
            raise KeyError("format")
        if document["version"] > VERSION:
            raise StorageError(
                f"{name} has format version {document['version']}, newer than the {VERSION} that this siagg reads. "
                "Upgrade siagg."
            )
        return _decode(document["model"], archive), document["version"]
