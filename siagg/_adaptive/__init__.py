"""`fit`, the default procedure. Other folders use only the names listed here."""

from .adapting import with_family_at
from .aggregate import MOST_SMOOTHNESS, SMOOTHNESS, AdaptiveSettings
from .curve import Curve
from .design import Dependence
from .driver import fit_adaptive
from .estimate import AdaptiveFit, with_profiled_parts
from .screening import ScreenedRows, screen
from .sensitivity import Sensitivity
from .standardising import MOST_COLUMNS, SPARE_ROWS, TooManyColumns, standardise
from .straight import absorbed, straight_fit
from .whitening import CollinearColumns
from .working_form import StandardisedSample, WorkingResponse

__all__ = [
    "MOST_COLUMNS",
    "MOST_SMOOTHNESS",
    "SMOOTHNESS",
    "SPARE_ROWS",
    "AdaptiveFit",
    "AdaptiveSettings",
    "CollinearColumns",
    "Curve",
    "Dependence",
    "ScreenedRows",
    "Sensitivity",
    "StandardisedSample",
    "TooManyColumns",
    "WorkingResponse",
    "absorbed",
    "fit_adaptive",
    "screen",
    "standardise",
    "straight_fit",
    "with_family_at",
    "with_profiled_parts",
]
