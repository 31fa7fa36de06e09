"""`fit`, the default procedure. Its folders are its steps, and other folders use only the names imported here."""

from .choice.averaging import NEGLIGIBLE, Average, Contest, in_users_units
from .choice.held_out import MOST_LEVERAGE, PRICE_OF_FREEDOM, held_out_gain, moved_within_range
from .choice.orientation import leading_sign, orientation
from .choice.rivals import lead_needed, lies_apart
from .direction.adapting import with_family_at
from .direction.linear_model import linear_start, straight_fit
from .direction.linear_terms import LINEAR_ROUNDS, SHORT_LINEAR_STEP, with_linear_steps
from .direction.linearising import broad_shapes, step_problem
from .direction.polish import (
    JITTER,
    LONGEST_SHIFT,
    LONGEST_TURN,
    ROUGH,
    Optimum,
    newton_step,
    one_step_update,
    polish,
    refit,
)
from .driver import fit_adaptive, fit_unaveraged, refit_adaptive, rough_fit
from .estimate import AdaptiveFit, RunnerUp, with_profiled_parts
from .link.aggregate import LINE, MOST_SMOOTHNESS, PENALTY, SMOOTHNESS, TEMPERATURE, AdaptiveSettings, LinkAggregate
from .link.aggregate import aggregate as aggregate_cells
from .link.cells import Grid, WorkingModel, cells_of, project, slot_sums
from .link.curve import Curve, summed
from .link.noise import noise_profile
from .rows.design import INDEPENDENT, Dependence, Design
from .rows.screening import ScreenedRows, screen, wild_limits
from .rows.standardising import MOST_COLUMNS, SPARE_ROWS, TooManyColumns, made_dense, standardise
from .rows.whitening import CollinearColumns
from .rows.working_form import StandardisedSample, Units, WorkingResponse, absorbed
from .sensitivity import Sensitivity
