"""`fit`, the default procedure. Other folders use only the names listed here."""

from .aggregate import MOST_SMOOTHNESS, SMOOTHNESS, AdaptiveSettings
from .curve import Curve
from .driver import fit_adaptive
from .estimate import AdaptiveFit
from .screening import ScreenedRows, screen
from .sensitivity import Sensitivity
from .working_form import COLLINEAR, SPARE_ROWS, StandardisedSample, WorkingResponse, standardise

__all__ = [
    "COLLINEAR",
    "MOST_SMOOTHNESS",
    "SMOOTHNESS",
    "SPARE_ROWS",
    "AdaptiveFit",
    "AdaptiveSettings",
    "Curve",
    "ScreenedRows",
    "Sensitivity",
    "StandardisedSample",
    "WorkingResponse",
    "fit_adaptive",
    "screen",
    "standardise",
]
