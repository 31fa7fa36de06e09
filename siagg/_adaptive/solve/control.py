"""When the solver stops, for each kind of work that it is given."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import FloatArray
from .normal_equations import NormalEquations
from .step import rare_row_moves, squared_length


@dataclass(frozen=True)
class Control:
    """The solver stops at a step shorter than `tolerance` standard errors, or after so many `steps`."""

    tolerance: float
    steps: int
    # Rows change cells as an index rotates, so each link's risk jitters by about this many noise variances.
    jitter: float = 1.0
    # The last step is not checked, so it may move a dummy's rarer rows by no more than this.
    last_move: float = math.inf

    def is_short(self, equations: NormalEquations, step: FloatArray) -> bool:
        """Whether a step is short enough to be the last."""
        if self.last_move < math.inf and np.abs(rare_row_moves(equations) @ step).max() >= self.last_move:
            return False
        return squared_length(equations, step) < self.tolerance**2


# For candidates, which only need to be told apart.
ROUGH = Control(tolerance=1.0, steps=5)
# For the estimate.
FINE = Control(tolerance=0.1, steps=15)
# For a refit to half of the rows, whose own noise is a whole standard error.
ON_A_HALF = Control(tolerance=0.3, steps=5)
# The same two for several links. Their candidates start further off, and each step costs more.
ROUGH_SUM = Control(tolerance=1.0, steps=8)
FINE_SUM = Control(tolerance=0.3, steps=12)
# A step that is shortened to this share must lower the risk, or the solver stops.
SHORTENED = 0.3
# A step that mends less than this share of the residuals leaves the same weak estimators in the running.
NEARBY = 0.02
# The linear terms are stepped by turns with the rest. Least squares needs one turn or two, and a quantile a few more.
# After a step of under half a standard error, the linearisation tells well enough how the rest follows.
LINEAR_TURNS, SHORT_LINEAR_STEP = 6, 0.5


def on_partitions(coordinates: int, link_df: float) -> Control:
    """The control for rows that are dear to pass over, when the solver starts from the fit to a subsample.

    The loss is then nearly quadratic, so a step of three standard errors in each coordinate leaves a small fraction of
    one, unless it moves a dummy's rows far.
    """
    return Control(tolerance=3 * math.sqrt(max(coordinates, 1)), steps=12, jitter=link_df, last_move=0.1)
