"""`fit`, the default procedure. Other folders use only the names listed here."""

from .adapting import adapted, with_family_at
from .aggregate import MOST_SMOOTHNESS, PENALTY, SMOOTHNESS, AdaptiveSettings, LinkAggregate
from .aggregate import aggregate as aggregate_cells
from .cells import Grid, WorkingModel, cells_of, project, slot_sums
from .curve import Curve
from .design import Dependence, Design
from .directions import Mixture
from .driver import fit_adaptive, fit_roughly, in_users_units, rough_fit
from .estimate import AdaptiveFit, with_profiled_parts
from .held_out import MOST_LEVERAGE, moved_on_own_scale, noise_of_comparison
from .linearising import broad_shapes, step_problem
from .noise import noise_profile
from .polish import LONGEST_TURN, TURNING_PENALTY, Optimum, newton_step, on_trust, refit
from .screening import ScreenedRows, screen, wild_limits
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
    "CollinearColumns",
    "Curve",
    "Dependence",
    "Design",
    "Grid",
    "LinkAggregate",
    "Mixture",
    "Optimum",
    "ScreenedRows",
    "Sensitivity",
    "StandardisedSample",
    "TooManyColumns",
    "Units",
    "WorkingModel",
    "WorkingResponse",
    "absorbed",
    "adapted",
    "aggregate_cells",
    "broad_shapes",
    "cells_of",
    "fit_adaptive",
    "fit_roughly",
    "in_users_units",
    "moved_on_own_scale",
    "newton_step",
    "noise_of_comparison",
    "noise_profile",
    "on_trust",
    "project",
    "refit",
    "rough_fit",
    "screen",
    "slot_sums",
    "standardise",
    "step_problem",
    "straight_fit",
    "wild_limits",
    "with_family_at",
    "with_profiled_parts",
]
