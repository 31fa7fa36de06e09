"""`fit`, the default procedure. Its folders are its steps, and other folders use only the names imported here."""

from .choice.averaging import NEGLIGIBLE, Blend, LineOrBend, continued, in_users_units, weight_table
from .choice.candidates import advantage_needed, lies_apart
from .choice.comparison import PLAIN_ADVANTAGE, PRICE_OF_FREEDOM, held_out_advantage, held_out_gain, left_out, weight_of
from .choice.orientation import leading_sign, orientation
from .direction.adapting import with_dependence, with_family, with_family_at
from .direction.linear_model import linear_start, straight_fit
from .direction.windows import smooth_directions
from .driver import fit_adaptive, fit_unaveraged, refit_adaptive, rough_fit
from .estimate import AdaptiveFit, IndexTerm, RunnerUp, own_columns, with_profiled_parts
from .group_links import GroupLinks, contrasted, contrasts_of, on_knots_of, weighed_df
from .link.aggregate import (
    LINE,
    MOST_SMOOTHNESS,
    PENALTY,
    SMOOTHNESS,
    TEMPERATURE,
    VALUE,
    AdaptiveSettings,
    LinkAggregate,
)
from .link.cells import Cells, Grid, cells_of, project, slot_sums
from .link.curve import Curve, summed
from .link.noise import noise_profile
from .link.splines import TERMS_A_DEGREE, link_splines
from .rows.design import INDEPENDENT, Dependence, Design
from .rows.far_rows import beyond_limits, outlier_limits
from .rows.screening import ScreenedRows, row_hashes, screen
from .rows.standardising import SPARE_ROWS, TooManyColumns, made_dense, standardise
from .rows.whitening import CollinearColumns
from .rows.working_form import StandardisedSample, Units, WorkingResponse, absorbed
from .sensitivity import Sensitivity
from .solve.blocks import link_values, weighted_jacobian
from .solve.control import FINE_SUM, ON_A_HALF, ROUGH, ROUGH_SUM, Control, on_partitions
from .solve.gauss_newton import Solution, Solver
from .solve.linear_terms import solve_under_noise, with_linear_steps, with_unweighted_levels
from .solve.normal_equations import NormalEquations, linearise, real_curvature
from .solve.smoothing import Smoothed, departure_problem, smooth_links, through_cells
from .solve.step import newton_step, one_step_update
from .terms.index import Index, Smooth
from .terms.linear import Linear
from .terms.model import Model
