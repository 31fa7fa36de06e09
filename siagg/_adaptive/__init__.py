"""`fit`, the default procedure. Other folders use only the names listed here."""

from .adapting import adapted, with_family_at
from .aggregate import MOST_SMOOTHNESS, PENALTY, SMOOTHNESS, AdaptiveSettings, LinkAggregate
from .cells import WorkingModel
from .curve import Curve
from .design import Dependence
from .directions import Candidate, Constant, Mixture
from .driver import fit_adaptive, rough_fit
from .estimate import AdaptiveFit, with_profiled_parts
from .held_out import MOST_LEVERAGE, moved_on_own_scale, noise_of_comparison
from .linearising import broad_shapes
from .polish import LONGEST_TURN, TURNING_PENALTY, refit
from .screening import ScreenedRows, screen
from .sensitivity import Sensitivity
from .standardising import MOST_COLUMNS, SPARE_ROWS, TooManyColumns, standardise
from .straight import absorbed, straight_fit
from .whitening import CollinearColumns
from .working_form import StandardisedSample, Units, WorkingResponse

__all__ = [
    "LONGEST_TURN",
    "MOST_COLUMNS",
    "MOST_LEVERAGE",
    "MOST_SMOOTHNESS",
    "PENALTY",
    "SMOOTHNESS",
    "SPARE_ROWS",
    "TURNING_PENALTY",
    "AdaptiveFit",
    "AdaptiveSettings",
    "Candidate",
    "CollinearColumns",
    "Constant",
    "Curve",
    "Dependence",
    "LinkAggregate",
    "Mixture",
    "ScreenedRows",
    "Sensitivity",
    "StandardisedSample",
    "TooManyColumns",
    "Units",
    "WorkingModel",
    "WorkingResponse",
    "absorbed",
    "adapted",
    "broad_shapes",
    "fit_adaptive",
    "moved_on_own_scale",
    "noise_of_comparison",
    "refit",
    "rough_fit",
    "screen",
    "standardise",
    "straight_fit",
    "with_family_at",
    "with_profiled_parts",
]
