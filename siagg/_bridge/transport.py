"""Arrays between R and Python. They travel as bytes, because older reticulate cannot convert NumPy 2 arrays."""

import dataclasses
import os
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._core.errors import DataError
from .._core.matrices import as_sparse


def _call_back(function: Any, *arguments: Any) -> Any:
    """The value of an R function from `for_python`, in r-wrapper/R/bridge.R."""
    reply = function(to_r(arguments))
    if "interrupted" in reply:
        raise KeyboardInterrupt
    if "error" in reply:
        raise DataError(reply["error"])
    return from_r(reply["value"])


def from_r(value: Any) -> Any:
    """R sends an array as {"bytes" or "file", "shape"}, by column; and a sparse one as its compressed columns."""
    if callable(value):
        return partial(_call_back, value)
    if isinstance(value, dict) and "shape" in value:
        flat = np.fromfile(value["file"]) if "file" in value else np.frombuffer(value["bytes"])
        if "file" in value:
            os.remove(value["file"])
        return flat.reshape(np.atleast_1d(value["shape"]), order="F")
    if isinstance(value, dict) and set(value) == {"sparse", "values", "rows", "starts"}:
        values, rows, starts = (from_r(value[part]) for part in ("values", "rows", "starts"))
        return as_sparse(sparse.csc_array((values, rows.astype(int), starts.astype(int)), tuple(value["sparse"])))
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [from_r(item) for item in value]
    return {key: from_r(item) for key, item in value.items()} if isinstance(value, dict) else value


def to_r(value: Any) -> Any:
    """A value as lists, scalars and bytes, which every version of reticulate can convert."""
    if dataclasses.is_dataclass(value):
        value = {key: item for key, item in vars(value).items() if not key.startswith("_")}
    if isinstance(value, dict):
        return {key: to_r(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_r(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "shape") and not isinstance(value, memoryview):
        values = np.asarray(value, dtype=float)
        return {"bytes": bytearray(values.ravel("F").data), "shape": list(values.shape)}
    return value
