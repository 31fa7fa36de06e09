"""`fit` on Dask collections: found on a gathered subsample, and polished by passes over the partitions."""

from .driver import fit_on_partitions
from .partitions import Partitions, is_lazy
from .reading import Reader, lazy_fitted, lazy_prediction

__all__ = ["Partitions", "Reader", "fit_on_partitions", "is_lazy", "lazy_fitted", "lazy_prediction"]
