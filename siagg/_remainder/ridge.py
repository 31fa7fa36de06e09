"""Fits the remainder: a ridge regression beside the model, with each block's penalty from the marginal likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri

from .._core.arrays import FloatArray
from .._core.errors import ConvergenceWarning, warn
from .._kernels.parallel import Workers
from .design import Design, beside_known
from .rows import Residuals, WorkingRows
from .totals import Remainder, Totals

# Penalties are in rows' worth of information. A free block's only keeps the equations from being singular.
FREE_PENALTY, LEAST_PENALTY = 1e-7, 1e-4
# The marginal likelihood gets so many fixed-point steps at first, and so many after each further step of Newton's.
# Where it is flat the penalties would creep on for ever, so after so many of Newton's steps they are held.
FIRST_UPDATES, LATER_UPDATES, LEARNING_STEPS = 12, 2, 12
# A table whose products matter may leave the model in other ways too. This share of their variance raises each floor.
VOUCHED = 0.3
# Too large a variance only widens an effect's interval, but it adds noise to every prediction. So those doubt more.
DOUBT_FOR_PREDICTIONS = 0.5
# Newton's method ends once the predictor moves less than this, as a root mean square. So little changes no weight much.
SHORT_MOVE, MOST_STEPS, MOST_HALVINGS = 0.03, 30, 8


def warn_unsettled(after: str) -> None:
    warn(
        f"The correction for what the model misses had not settled after {after}. Compare its effects with the model's "
        "own.",
        ConvergenceWarning,
    )


def _cholesky(gram: FloatArray, penalty: FloatArray) -> FloatArray:
    """The lower triangle L for which LL' is the cross products with a penalty on their diagonal."""
    penalised = np.array(gram.T, order="F")  # so that LAPACK needs no copy of its own
    penalised[np.diag_indices_from(penalised)] += penalty
    root, failed = dpotrf(penalised, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The remainder's equations are not positive definite.")
    return np.asarray(root)


def _inverse(triangle: FloatArray) -> FloatArray:
    return np.asarray(dtrtri(triangle, lower=1)[0])


def _column_squares(matrix: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))


def _lower(first: FloatArray, below: FloatArray) -> FloatArray:
    """A triangle with further rows."""
    found = np.zeros((below.shape[1],) * 2, order="F")
    found[: len(first), : len(first)], found[len(first) :] = first, below
    return found


class Whole(Protocol):
    """A large table, of which a ridge's own rows are a sample."""

    def solved(self, ridge: "Ridge") -> "Ridge":
        """The ridge, solved for the score of all the rows."""


@dataclass(frozen=True)
class _Problem:
    """Least squares in some new coefficients. Its sums include the penalty of any earlier ones."""

    gram: FloatArray
    right: FloatArray
    total: float
    shrunk: FloatArray  # times the new coefficients and -1, the earlier ones with the roots of their penalties

    def left_by(self, coefficients: FloatArray) -> float:
        """The residual sum of squares, without any penalty."""
        earlier = self.shrunk @ np.append(coefficients, -1)
        left = self.total - coefficients @ (2 * self.right - self.gram @ coefficients) - earlier @ earlier
        return max(float(left), 1e-10 * self.total)


@dataclass(frozen=True)
class Ridge:
    rows: WorkingRows
    design: Design
    floors: bool  # effects need them, lest what the data cannot rule out be taken for absent. Predictions do not.
    coefficients: FloatArray
    penalties: FloatArray  # for each block
    dispersion: float
    at: Residuals
    information: FloatArray
    summed_at: Residuals  # where that was summed, which is no more than a short move from `at`
    earlier: "Ridge | None" = None  # the fit of the design's earlier features, whose penalties stand
    weighed_at: FloatArray | None = None  # if a whole table gave the information: as in `Remainder`

    @classmethod
    def fit(cls, rows: WorkingRows, design: Design, floors: bool = True, whole: Whole | None = None) -> "Ridge":
        at = rows.start
        start = cls(rows, design, floors, np.zeros(design.size), np.empty(0), 1.0, at, design.information(at), at)
        return replace(start, penalties=start._first_penalties())._solved(whole)

    def extended(self, design: Design, whole: Whole | None) -> "Ridge":
        """The fit with further features."""
        start = replace(self, design=design, earlier=self)
        return replace(
            start,
            coefficients=np.r_[self.coefficients, np.zeros(design.size - design.known)],
            penalties=np.r_[self.penalties, start._first_penalties()],
            information=design.information(self.summed_at, self.information),
        )._solved(whole)

    @property
    def _one_row(self) -> float:
        return self.rows.information / self.rows.data.size

    def _first_penalties(self) -> FloatArray:
        free, first = FREE_PENALTY * self._one_row, self.rows.information / 10
        return np.array([free if block.prior.kind == "free" else first for block in self.design.own])

    @cached_property
    def penalty(self) -> FloatArray:
        """That of each coefficient."""
        return self.penalties.repeat([block.size for block in self.design.blocks]) + self._above_rounding

    @cached_property
    def _above_rounding(self) -> FloatArray:
        """A penalty that outweighs the rounding of the sums, also where profiled effects have taken up all of one."""
        return np.asarray(1e-11 * (np.diag(self.information).clip(0) + self.summed_at.curvature.sum()))

    @cached_property
    def _keeps_earlier(self) -> bool:
        """Whether the earlier features' equations are as they were, so that they need not be factored again."""
        known = self.design.known
        return self.earlier is not None and np.array_equal(self.information[:known, :known], self.earlier.information)

    @cached_property
    def _earlier_root(self) -> FloatArray:
        if self.earlier is not None and self._keeps_earlier:
            return self.earlier.root
        known = self.design.known
        return _cholesky(self.information[:known, :known], self.penalty[:known])

    @cached_property
    def root(self) -> FloatArray:
        """The lower triangle L for which LL' is the penalised information."""
        if not self._keeps_earlier:
            return _cholesky(self.information, self.penalty)
        known, gram = self.design.known, self.information
        across = solve_triangular(self._earlier_root, gram[:known, known:], lower=True, check_finite=False)
        own = _cholesky(gram[known:, known:] - across.T @ across, self.penalty[known:])
        return _lower(self._earlier_root, np.c_[across.T, own])

    @cached_property
    def whitener(self) -> FloatArray:
        """The inverse of that."""
        if self.earlier is None or not self._keeps_earlier:
            return _inverse(self.root)
        known, earlier = self.design.known, self.earlier.whitener
        own = _inverse(self.root[known:, known:])
        return _lower(earlier, np.c_[-own @ self.root[known:, :known] @ earlier, own])

    @cached_property
    def df(self) -> FloatArray:
        """Each block's effective degrees of freedom."""
        own = 1 - self.penalty * _column_squares(self.whitener)
        return np.array([own[place].sum() for place in self.design.places])

    def _beside_earlier(self, score: FloatArray, pearson: float) -> _Problem:
        """The least-squares problem in the new coefficients, once the earlier ones are solved for."""
        known, gram = self.design.known, self.information
        right = score + gram @ self.coefficients
        total = float(pearson + (score + right) @ self.coefficients)
        if not known:
            return _Problem(gram, right, total, np.zeros((0, len(right) + 1)))
        through_root = partial(solve_triangular, self._earlier_root, lower=True, check_finite=False)
        whitened = through_root(np.c_[gram[:known, known:], right[:known]])
        across, own = whitened[:, :-1], whitened[:, -1]
        shrunk = np.sqrt(self.penalty[:known, None]) * through_root(whitened, trans="T")
        return _Problem(
            gram[known:, known:] - across.T @ across, right[known:] - own @ across, total - own @ own, shrunk
        )

    def _with_penalties_learnt(self, score: FloatArray, pearson: float, updates: int) -> "Ridge":
        """By MacKay's updates: a block's variance is its sum of squared coefficients over its degrees of freedom."""
        problem = self._beside_earlier(score, pearson)
        blocks, rows = self.design.own, self.rows
        block = np.repeat(np.arange(len(blocks)), [own.size for own in blocks])
        kind = np.array([own.prior.kind for own in blocks])
        floor = self.floors * np.minimum([own.prior.floor for own in blocks], rows.data.size) / rows.information
        doubt = np.array([own.prior.doubt for own in blocks]) if self.floors else DOUBT_FOR_PREDICTIONS
        earlier_df = 0.0 if self.earlier is None else self.earlier.df.sum()
        penalties, dispersion = self.penalties[-len(blocks) :], self.dispersion
        for _ in range(updates):
            penalty = penalties[block] + self._above_rounding[self.design.known :]
            root = _inverse(_cholesky(problem.gram, penalty))
            coefficients = root @ problem.right @ root
            df = np.bincount(block, 1 - penalty * _column_squares(root)).clip(1e-9)
            dispersion = rows.dispersion(problem.left_by(coefficients), earlier_df + df.sum())
            squares = np.bincount(block, coefficients**2) / dispersion
            vouched = VOUCHED * squares[kind == "product"].sum() / max(df[kind == "product"].sum(), 1e-9)
            variance = np.maximum(squares / (df + doubt), floor + vouched * (floor > 0))
            variance = np.where((kind == "fixed") & self.floors, floor, variance).clip(1e-3 / rows.information)
            penalties = np.where(kind == "free", penalties, np.maximum(1 / variance, LEAST_PENALTY * self._one_row))
        return replace(self, penalties=np.r_[self.penalties[: -len(blocks)], penalties], dispersion=dispersion)

    def _newton_step(self, score: FloatArray) -> FloatArray:
        return np.asarray(cho_solve((self.root, True), score - self.penalty * self.coefficients, check_finite=False))

    def _stepped(self, score: FloatArray) -> "Ridge":
        """After Newton's step, which is halved until the penalised loss falls."""
        step = self._newton_step(score)
        remainder, move = self.at.eta - self.rows.eta, self.design.times(step)
        loss = self.at.loss + self.penalty @ self.coefficients**2
        for length in 0.5 ** np.arange(MOST_HALVINGS):
            at, coefficients = self.rows.at(remainder + length * move), self.coefficients + length * step
            if at.loss + self.penalty @ coefficients**2 <= loss + 1e-9 * abs(loss):
                return replace(self, coefficients=coefficients, at=at)
        return self

    def stepped_from(self, start: Remainder, totals: Totals, earlier_steps: int) -> "Ridge":
        """After Newton's step with a whole table's sums, which were taken at `start`.

        The penalties are learnt afresh, with as many updates as they would have had by now with no pilot.
        """
        later = 0 if self.rows.data.family.least_squares else min(earlier_steps, LEARNING_STEPS - 1)
        information = beside_known(self.information, totals.information)
        found = replace(self, coefficients=start.coefficients, information=information, weighed_at=start.weighed_at)
        found = found._with_penalties_learnt(totals.score, totals.pearson, FIRST_UPDATES + later * LATER_UPDATES)
        coefficients = start.coefficients + found._newton_step(totals.score)
        return replace(found, coefficients=coefficients, at=self.rows.at(self.design.times(coefficients)))

    def length_of(self, step: FloatArray) -> float:
        """The root mean square move of the predictor for a step of the coefficients."""
        return float(np.sqrt(max(step @ self.information @ step, 0) / self.summed_at.curvature.sum()))

    def is_last(self, step: FloatArray) -> bool:
        """Whether a step of Newton's leaves the rows' weights about as they were, so that no other is needed."""
        return self.rows.data.family.least_squares or self.length_of(step) < SHORT_MOVE

    def _solved(self, whole: Whole | None) -> "Ridge":
        with Workers(1):  # NumPy's threads for BLAS and SciPy's would fight each other, and take several times as long
            return self.solved_on_rows() if whole is None else whole.solved(self)

    def solved_on_rows(self) -> "Ridge":
        """By Newton's method."""
        found = self
        for k in range(MOST_STEPS):
            score, before = found.design.sums(found.at.score), found.at
            if k < LEARNING_STEPS:
                found = found._with_penalties_learnt(score, before.pearson, LATER_UPDATES if k else FIRST_UPDATES)
            found = found._stepped(score)
            move = found.at.eta - before.eta
            if self.rows.data.family.least_squares or before.weight @ move**2 < SHORT_MOVE**2 * before.weight.sum():
                return found
            found = replace(found, information=found.design.information(found.at), summed_at=found.at)
        warn_unsettled(f"{MOST_STEPS} steps")
        return found
