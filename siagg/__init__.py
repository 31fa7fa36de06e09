"""Single-index regression by aggregation of local polynomial estimators.

The public names are those below, `siagg.sklearn`, and their documented members. Every other module is private.
"""

from . import datasets, simulate
from ._errors import (
    DataError,
    DroppedColumnWarning,
    IdentificationWarning,
    OptionError,
    OutlierWarning,
    SiaggError,
    SiaggWarning,
    StorageError,
    UnsupportedError,
)
from ._model import SingleIndex
from ._results import SingleIndexResults, load
from ._sphere import lattice
from ._weak import local_polynomial

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "DroppedColumnWarning",
    "IdentificationWarning",
    "OptionError",
    "OutlierWarning",
    "SiaggError",
    "SiaggWarning",
    "SingleIndex",
    "SingleIndexResults",
    "StorageError",
    "UnsupportedError",
    "datasets",
    "lattice",
    "load",
    "local_polynomial",
    "simulate",
]
