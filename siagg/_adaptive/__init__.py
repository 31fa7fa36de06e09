"""`fit`, the default procedure. Other folders use only the names listed here."""

from .aggregate import MOST_SMOOTHNESS, SMOOTHNESS, AdaptiveSettings
from .curve import Curve
from .driver import fit_adaptive
from .estimate import AdaptiveFit
from .screening import ScreenedRows, screen
from .sensitivity import Sensitivity
from .whitening import CollinearColumns
from .working_form import MOST_COLUMNS, SPARE_ROWS, StandardisedSample, TooManyColumns, WorkingResponse, standardise

__all__ = [
    "MOST_COLUMNS",
    "MOST_SMOOTHNESS",
    "SMOOTHNESS",
    "SPARE_ROWS",
    "AdaptiveFit",
    "AdaptiveSettings",
    "CollinearColumns",
    "Curve",
    "ScreenedRows",
    "Sensitivity",
    "StandardisedSample",
    "TooManyColumns",
    "WorkingResponse",
    "fit_adaptive",
    "screen",
    "standardise",
]
