"""Single-index regression by aggregation of local polynomial estimators.

The public names are those below, `siagg.sklearn`, and their documented members. Every other module is private.
"""

from importlib import metadata as _metadata

from . import datasets, simulate
from ._api.additive import AdditiveIndex, AdditiveIndexResults
from ._api.loading import load
from ._api.model import SingleIndex
from ._api.paper import lattice, local_polynomial
from ._api.results import SingleIndexResults, plot_quantiles
from ._core.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    DroppedColumnWarning,
    EffectsWarning,
    FewClustersWarning,
    IdentificationWarning,
    InfluenceWarning,
    InstabilityWarning,
    OldModelWarning,
    OptionError,
    OutlierWarning,
    OverlapWarning,
    SeparationWarning,
    SiaggError,
    SiaggWarning,
    StorageError,
    UnsupportedError,
)

__version__ = _metadata.version("siagg")
__all__ = [
    "AdditiveIndex",
    "AdditiveIndexResults",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DroppedColumnWarning",
    "EffectsWarning",
    "FewClustersWarning",
    "IdentificationWarning",
    "InfluenceWarning",
    "InstabilityWarning",
    "OldModelWarning",
    "OptionError",
    "OutlierWarning",
    "OverlapWarning",
    "SeparationWarning",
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
    "plot_quantiles",
    "simulate",
]
