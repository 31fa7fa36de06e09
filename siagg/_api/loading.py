"""Opens a saved model as the kind of results that it was."""

import os

from .. import _storage
from .._additive import AdditiveSettings
from .additive import AdditiveIndex, AdditiveIndexResults
from .model import SingleIndex
from .results import SingleIndexResults


def load(path: str | os.PathLike[str]) -> SingleIndexResults:
    """Open a model written by :meth:`SingleIndexResults.save`. Nothing in the file is run.

    Predicting from a formula model does evaluate its formula, so do that only with files that you trust.

    Examples
    --------
    >>> import pathlib, tempfile, siagg
    >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind", siagg.datasets.load_air()).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results.save(pathlib.Path(folder, "air.siagg"))
    ...     siagg.load(pathlib.Path(folder, "air.siagg")).nobs
    116
    """
    fitted = _storage.load(path)
    if isinstance(fitted.procedure, AdditiveSettings) and fitted.procedure.several:
        return AdditiveIndexResults(fitted, AdditiveIndex._of)
    return SingleIndexResults(fitted, SingleIndex._of)
