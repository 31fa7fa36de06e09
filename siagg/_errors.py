"""The package's errors and warnings."""

import inspect
import os
import warnings


class SiaggError(ValueError):
    """Base class of every error that siagg raises."""


class DataError(SiaggError):
    """The data cannot be fitted, or predicted from, as given."""


class OptionError(SiaggError, TypeError):
    """An option is unknown, out of range, or one that the procedure cannot honour."""


class UnsupportedError(SiaggError, NotImplementedError):
    """The fit cannot give the quantity asked for."""


class StorageError(SiaggError):
    """A model cannot be saved, or a file is not a model that this version can read."""


class SiaggWarning(UserWarning):
    """Base class of every warning that siagg gives."""


class IdentificationWarning(SiaggWarning):
    """The data do not determine the index."""


class DroppedColumnWarning(SiaggWarning):
    """A column that carries no information was left out."""


class OutlierWarning(SiaggWarning):
    """Rows with a wildly extreme regressor were given no weight."""


def warn(message: str, category: type[SiaggWarning]) -> None:
    """Warn from the first frame outside the package, which is the line that the user can change."""
    package, frame, level = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
