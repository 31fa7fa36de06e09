"""`fit` on Dask collections: found on a gathered subsample, and then solved for by passes over the partitions."""

from .driver import fit_on_partitions
from .effects import LazyEffects
from .partitions import Partitions, is_lazy
from .reading import Reader, lazy_fitted, lazy_prediction
from .subsample import NO_FACTORS, Factors, Subsample, gather

__all__ = [
    "NO_FACTORS",
    "Factors",
    "LazyEffects",
    "Partitions",
    "Reader",
    "Subsample",
    "fit_on_partitions",
    "gather",
    "is_lazy",
    "lazy_fitted",
    "lazy_prediction",
]
