"""The saved-model format: a zip of one JSON document and NumPy arrays, described in docs/saving.md.

Records are written field by field under the names in RECORDS. Renaming or adding a field therefore changes the format:
raise VERSION and add a migration.
"""

import dataclasses
import datetime
import io
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ._adaptive import AdaptiveFit
from ._aggregate import Settings
from ._curve import Curve
from ._errors import StorageError
from ._family import Family
from ._formula import Encoder, Reference, portable
from ._inference.uncertainty import Covariance, Uncertainty
from ._layout import Block, Layout
from ._options import supported_family
from ._sample import Regressors, Sample
from ._split import SplitSettings
from ._split_fit import Scaling, SplitFit
from ._state import State
from ._statistics import Statistics
from ._weights import WeightTable

FORMAT, VERSION, DOCUMENT = "siagg", 1, "model.json"
RECORDS: dict[str, type] = {
    "model": State,
    "layout": Layout,
    "block": Block,
    "encoder": Encoder,
    "reference": Reference,
    "adaptive_fit": AdaptiveFit,
    "adaptive_settings": Settings,
    "split_fit": SplitFit,
    "split_settings": SplitSettings,
    "scaling": Scaling,
    "curve": Curve,
    "weights": WeightTable,
    "covariance": Covariance,
    "uncertainty": Uncertainty,
    "statistics": Statistics,
    "sample": Sample,
    "regressors": Regressors,
}
RECORD_NAMES = {kind: name for name, kind in RECORDS.items()}

# Values that JSON lacks: a name, their type, the parts to write, and how to put the parts together again.
VALUES: list[tuple[str, type, Callable[[Any], Any], Callable[..., Any]]] = [
    ("tuple", tuple, list, lambda *items: items),
    ("dict", dict, lambda d: [list(pair) for pair in d.items()], lambda *pairs: dict(pairs)),
    ("float", float, lambda x: [repr(x)], float),
    ("family", Family, lambda f: [f.name, f.link.name], supported_family),
    (
        "range_index",
        pd.RangeIndex,
        lambda i: [i.start, i.stop, i.step, i.name],
        lambda *a: pd.RangeIndex(*a[:3], name=a[3]),
    ),
    (
        "multi_index",
        pd.MultiIndex,
        lambda i: [i.get_level_values(k) for k in range(i.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    (
        "zoned_index",
        pd.DatetimeIndex,
        lambda i: [(i.tz_convert(None) if i.tz else i).to_numpy(), i.tz and str(i.tz), i.name, i.freqstr],
        lambda values, zone, name, freq: pd.DatetimeIndex(
            pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone) if zone else values, name=name, freq=freq
        ),
    ),
    (
        "categorical_index",
        pd.CategoricalIndex,
        lambda i: [i.codes, i.categories, i.ordered, i.name],
        lambda *a: pd.CategoricalIndex(pd.Categorical.from_codes(*a[:3]), name=a[3]),
    ),
    (
        "index",
        pd.Index,
        lambda i: [i.to_numpy(), str(i.dtype), i.name],
        lambda values, dtype, name: pd.Index(values, dtype=dtype, name=name, tupleize_cols=False),
    ),
    ("objects", np.ndarray, lambda a: list(a), lambda *items: np.fromiter(items, object, len(items))),
    ("missing", type(pd.NA), lambda _: [], lambda: pd.NA),
    ("timestamp", datetime.datetime, lambda t: [t.isoformat()], pd.Timestamp),
    ("date", datetime.date, lambda t: [t.isoformat()], datetime.date.fromisoformat),
    ("period", pd.Period, lambda p: [str(p), p.freqstr], pd.Period),
    ("interval", pd.Interval, lambda i: [i.left, i.right, i.closed], pd.Interval),
]
BUILDERS = {name: build for name, _, _, build in VALUES}


def _encode(value: Any, arrays: list[Any]) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if value is None or isinstance(value, bool | int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, Encoder):
        value = dataclasses.replace(value, context={k: portable(k, item) for k, item in value.context.items()})
    if type(value) in RECORD_NAMES:
        fields = {field.name: _encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)}
        return {"record": RECORD_NAMES[type(value)], "fields": fields}
    for name, kind, parts, _ in VALUES:
        if isinstance(value, kind):
            return {"value": name, "parts": _encode(parts(value), arrays)}
    raise StorageError(
        f"The model holds a {type(value).__name__} (a row label, a factor level, or a name in its formula), which the "
        "file format cannot hold. Use numbers, text or dates there."
    )


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        with archive.open(node["array"]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    if "record" in node:
        return RECORDS[node["record"]](**{name: _decode(item, archive) for name, item in node["fields"].items()})
    return BUILDERS[node["value"]](*_decode(node["parts"], archive))


def write(state: State, file: IO[bytes]) -> None:
    arrays: list[Any] = []
    document = {"format": FORMAT, "version": VERSION, "model": _encode(state, arrays)}
    with zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo carries no clock time, so the same model gives the same bytes.
        archive.writestr(zipfile.ZipInfo(DOCUMENT), json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(file: IO[bytes], name: str) -> State:
    try:
        with zipfile.ZipFile(file) as archive:
            document = json.loads(archive.read(DOCUMENT))
            if document["format"] != FORMAT:
                raise KeyError("format")
            if document["version"] > VERSION:
                raise StorageError(
                    f"{name} has format version {document['version']}, newer than the {VERSION} that this siagg reads. "
                    "Upgrade siagg."
                )
            state = _decode(document["model"], archive)
            if not isinstance(state, State):
                raise KeyError("model")
            return state
    except StorageError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        OSError,
    ) as error:
        raise StorageError(f"{name} is not a saved siagg model, or it is cut short or damaged ({error}).") from None


def to_bytes(state: State) -> memoryview:
    buffer = io.BytesIO()
    write(state, buffer)
    return buffer.getbuffer()


def save(state: State, path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves any earlier file whole."""
    state.complete()
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            write(state, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> State:
    with Path(path).expanduser().open("rb") as file:
        return read(file, repr(os.fspath(path)))
