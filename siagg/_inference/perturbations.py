"""The predictor's error as a linear function of independent standard normals, for tools that find their own errors."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import make_interp_spline

from .._adaptive import own_columns
from .._core.arrays import FloatArray, IntArray
from .._data.sample import Regressors
from .._profiled import LevelEffects
from .predictor import Part, PredictorErrors
from .uncertainty import TermErrors

# A tool predicts once for each normal, so more levels of fixed effects than this share them, by a random projection.
# A level's own variance stays exact.
LEVEL_NORMALS = 128


def _link_root_over_step(errors: TermErrors, z: FloatArray) -> FloatArray:
    """The link's root averaged over a step to each side of z, so that its slope is the one that effects use."""
    step = errors.step
    # The root is straight between the knots, goes on a little past each end, and is then constant.
    past = np.minimum(np.diff(errors.knots)[[0, -1]], step) if len(errors.knots) > 1 else [step, step]
    corners = np.r_[errors.knots[0] - past[0], errors.knots, errors.knots[-1] + past[1]]
    root = make_interp_spline(corners, errors.at(corners)[0], k=1)
    area = root.antiderivative()

    def area_to(end: FloatArray) -> FloatArray:
        within = np.clip(end, corners[0], corners[-1])
        return np.asarray(area(within) + (end - within)[:, None] * root(within))

    return np.asarray((area_to(z + step) - area_to(z - step)) / (2 * step))


def _root_for_slopes(part: Part, rows: Regressors) -> FloatArray:
    """A tool's short step would otherwise meet the kink where the data end, and take it for a huge error."""
    curve, errors, X = part.curve, part.errors, own_columns(rows.X, part.term.columns)
    z = X @ part.term.index
    slope = (curve(z + errors.step) - curve(z - errors.step)) / (2 * errors.step)
    root = _link_root_over_step(errors, z) + slope[:, None] * (X - errors.centre) @ errors.index_root
    return np.asarray(part.applies(rows.linear)[:, None] * root)


class SmoothErrors(Protocol):
    """A predictor's errors that have no kink and no separate bias."""

    @property
    def normals(self) -> int: ...

    def moves(self, rows: Regressors, normals: FloatArray) -> FloatArray: ...


@dataclass(frozen=True)
class Perturbations:
    """The normals are those of the errors' roots. Then come one for the bias, and those of any fixed effects."""

    predictor: PredictorErrors | SmoothErrors
    effects: LevelEffects | None
    dispersion: float
    quantity: str  # what the tool is after: "predictions", their "averages", "differences" or "slopes"

    @property
    def _shared(self) -> int:
        return self.predictor.errors.normals if isinstance(self.predictor, PredictorErrors) else self.predictor.normals

    @property
    def _levels(self) -> int:
        return 0 if self.effects is None else sum(map(len, self.effects.variances))

    @property
    def count(self) -> int:
        return self._shared + (self.quantity in ("predictions", "averages")) * (1 + min(self._levels, LEVEL_NORMALS))

    def _of_levels(self, levels: IntArray, normals: FloatArray) -> FloatArray:
        assert self.effects is not None
        if self._levels > LEVEL_NORMALS:
            used = np.flatnonzero(normals.any(axis=1))
            signs = [np.random.default_rng(k).choice([-1.0, 1.0], self._levels) for k in used]
            normals = np.reshape(signs, (-1, self._levels)).T @ normals[used] / math.sqrt(LEVEL_NORMALS)
        return math.sqrt(self.dispersion) * self.effects.errors_at(levels, normals, self.quantity == "averages")

    def _moves(self, rows: Regressors, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How far the terms move at each row, for each column of values of their own normals; and their bias."""
        predictor, no_bias = self.predictor, np.zeros(rows.size)
        if not isinstance(predictor, PredictorErrors):
            return predictor.moves(rows, normals), no_bias
        along = PredictorErrors(predictor.fit, predictor.errors.with_roots(lambda root: root @ normals))
        if self.quantity != "slopes":
            return along.at(rows, self.quantity == "differences")
        return sum((_root_for_slopes(part, rows) for part in along.parts), along.of_linear_terms(rows.linear)), no_bias

    def at(self, rows: Regressors, normals: FloatArray) -> FloatArray:
        """How far each row's predictor moves, for each column of `count` values of the normals."""
        shared, of_bias, of_levels = np.split(normals, [self._shared, self._shared + 1])
        moves, bias = self._moves(rows, shared)
        if self.quantity in ("differences", "slopes"):  # in which the bias and a row's own level mostly cancel
            return moves
        if self.quantity == "predictions":  # over many rows the bias averages out
            moves = moves + bias[:, None] * of_bias
        return np.asarray(moves if rows.levels is None else moves + self._of_levels(rows.levels, of_levels))
