"""Averages of predictions and of their slopes over some rows, with errors that include the link's.

Errors are carried as a root: a matrix R for which R R' is the covariance. The root of a sum of estimates is the sum of
their roots. An error in the coefficients rotates the index, and so moves each row along the link.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from .._adaptive import AdaptiveFit
from .._core.arrays import BoolArray, FloatArray, IntArray
from .._core.errors import UnsupportedError
from .._data.change import Change, columns_of
from .._data.sample import Regressors
from .._families import IDENTITY, LOG, Link
from .._kernels.parallel import Workers
from .groups import Shares
from .joint import on_common_normals
from .located import OnLink, changed_sums
from .many_columns import dummy_effects, sums_by_column
from .predictor import Part, PredictorErrors
from .separation import UNBOUNDED, Separation


@dataclass(frozen=True)
class Estimates:
    """Some numbers, and a row of their errors' root for each. A root with no columns stands for no errors."""

    values: FloatArray
    root: FloatArray
    uncorrected: FloatArray | None = None  # the model's own values, if these are not those
    unsupported: int = 0  # so many of the root's first columns are for rows that have no fitted ones like them
    apart: BoolArray | bool = False  # which of them have no rows of their own to compare
    influences: FloatArray | None = None  # of each fitted row on them, where their root is on normals of its own

    @property
    def model(self) -> FloatArray:
        return self.values if self.uncorrected is None else self.uncorrected

    @property
    def lacks_overlap(self) -> BoolArray:
        """Where that is so, or unsupported rows cause most of the variance."""
        return np.asarray((2 * (self.root[:, : self.unsupported] ** 2).sum(axis=1) > self.errors**2) | self.apart)

    @classmethod
    def none(cls, count: int) -> "Estimates":
        """So many estimates that are not known."""
        return cls(np.full(count, np.nan), np.empty((count, 0)))

    def __getitem__(self, k: int) -> "Estimates":
        """One set of estimates, where they have one more axis in front."""
        return Estimates(self.values[k], self.root[k])

    def unknown(self, where: BoolArray) -> "Estimates":
        values, model = (np.where(where, np.nan, own) for own in (self.values, self.model))
        return replace(self, values=values, root=np.where(where[:, None], np.nan, self.root), uncorrected=model)

    @property
    def errors(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.root, axis=1) if self.root.shape[1] else np.nan * self.values)

    def __sub__(self, other: "Estimates") -> "Estimates":
        return Estimates(self.values - other.values, self.root - other.root)

    def less_first(self) -> "Estimates":
        """Each further number less the first. What is left of equal ones is the rounding of a numerical slope."""
        found = Estimates(self.values[1:] - self.values[0], self.root[1:] - self.root[0])
        differs, model = ~(found.errors <= 1e-6 * self.errors[0]), self.model[1:] - self.model[0]
        model *= ~(np.abs(model) <= 1e-6 * self.errors[0])
        return Estimates(found.values * differs, found.root * differs[:, None], model * differs + 0.0, self.unsupported)

    def logarithm(self) -> "Estimates":
        if not (np.minimum(self.values, self.model) > 0).all():
            raise UnsupportedError("A ratio needs positive means, and some of these are not. Take their difference.")
        return Estimates(np.log(self.values), self.root / self.values[:, None], np.log(self.model), self.unsupported)

    def as_errors(self) -> "Estimates":
        """The estimates with one column for a root, which is all that a table needs."""
        return replace(self, root=self.errors[:, None], unsupported=0, influences=None)

    def unbounded(self, where: BoolArray) -> "Estimates":
        """The estimates with one more error, which swamps their own wherever this is true."""
        return replace(self, root=np.c_[self.root, UNBOUNDED * where * np.hypot(self.values, self.errors)])


def side_by_side(means: Sequence[Estimates]) -> list[Estimates]:
    """Some means that are each of every group, as each group's set of means."""
    values, roots = np.array([each.values for each in means]), np.array([each.root for each in means])
    return [Estimates(values[:, k], roots[:, k]) for k in range(values.shape[1])]


def _logarithm(mean: FloatArray) -> FloatArray:
    if (mean <= 0).any():
        raise UnsupportedError("Elasticities need a positive mean, and some of the predictions are not positive.")
    return np.asarray(np.log(mean))


def _index_root(part: Part, columns: IntArray) -> FloatArray:
    """The errors of these columns' coefficients in one part's index; zero for those that it lacks."""
    return np.asarray((columns[:, None] == part.term.columns) @ part.errors.index_root)


@dataclass(frozen=True)
class Located:
    """Some rows after a change."""

    links: list[OnLink]
    eta: FloatArray
    response: FloatArray  # what is averaged
    rate: FloatArray  # its derivative in the predictor
    bend: FloatArray  # its second derivative over that


@dataclass(frozen=True)
class BaselineAt:
    """Each stratum's log cumulative hazard at one time, as a further term of the predictor; and its errors' root."""

    time: float
    log_hazard: FloatArray
    root: FloatArray


def beside_separation(
    found: Estimates, separation: Separation | None, before: Change, after: Change, shares: Shares
) -> Estimates:
    """Each group's estimate of a change, with no bound to its error where that moves a separating column."""
    if separation is None:
        return found
    crossed = separation.crossed(after.columns, after.values - before.values)
    return found.unbounded(shares.totals(np.sign(shares.weight) * crossed) > 0)


class Averaging(Protocol):
    """What an effect's planner asks for. `Averages` has the model's own answers, and describes each."""

    @property
    def logarithm(self) -> bool: ...

    @property
    def is_additive(self) -> bool: ...

    @property
    def is_shrunken(self) -> bool: ...

    @property
    def baseline(self) -> BaselineAt | None: ...

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]: ...

    def differences(self, before: Change, afters: Iterable[Change], shares: Shares) -> Iterator[Estimates]: ...

    def slope(self, before: Change, after: Change, step: FloatArray | float, shares: Shares) -> Estimates: ...

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]: ...

    @property
    def joint_width(self) -> int: ...

    def joint_root(self, found: Sequence[Estimates]) -> FloatArray: ...


@dataclass(frozen=True)
class Averages:
    """Over some rows, after any change to them. Every method gives a number for each group of its `shares`."""

    predictor: PredictorErrors
    link: Link
    rows: Regressors
    logarithm: bool = False  # average the log of the mean, as elasticities do
    separation: Separation | None = None
    baseline: BaselineAt | None = None  # for the chance of surviving to a time
    _cleared: dict[bytes, list[FloatArray]] = field(default_factory=dict, init=False)

    @property
    def fit(self) -> AdaptiveFit:
        return self.predictor.fit

    @property
    def parts(self) -> list[Part]:
        return self.predictor.parts

    @property
    def _normals(self) -> int:
        return self.predictor.errors.normals

    @property
    def is_shrunken(self) -> bool:
        """Whether the fit may have very many columns. Only fits under a prior do, and those have no errors."""
        return not self._normals

    @property
    def is_additive(self) -> bool:
        """Whether what is averaged is the predictor itself."""
        return self.link is (LOG if self.logarithm else IDENTITY)

    @cached_property
    def _coefficients(self) -> FloatArray:
        """The coefficients of all the columns: a row for each part's index, and a last one for the linear terms."""
        d = self.rows.X.shape[1]
        found = np.zeros((len(self.parts) + 1, d + len(self.fit.beta)))
        for own, part in zip(found[:-1], self.parts, strict=True):
            own[part.term.columns] = part.term.index
        found[-1, d:] = self.fit.beta
        return found

    @property
    def _strata(self) -> IntArray:
        return np.zeros(self.rows.size, dtype=int) if self.rows.strata is None else self.rows.strata

    def _beside_links(self) -> FloatArray:
        """All of the predictor but its curves."""
        rows, effects = self.rows, self.fit.effects
        rest = rows.linear @ self.fit.beta + (0 if rows.offset is None else rows.offset)
        if self.baseline is not None:
            rest += self.baseline.log_hazard[self._strata]
        return np.asarray(rest if effects is None or rows.levels is None else rest + effects.at(rows.levels))

    @cached_property
    def _sums(self) -> list[FloatArray]:
        """Each part's index values, and last the rest of the predictor."""
        return [*(self.rows.X @ own[: self.rows.X.shape[1]] for own in self._coefficients[:-1]), self._beside_links()]

    def _sums_without(self, columns: IntArray) -> list[FloatArray]:
        """The last are kept, since one variable is changed many times in a row."""
        if not len(columns):
            return self._sums
        if (found := self._cleared.get(key := columns.tobytes())) is None:
            old, own = columns_of(self.rows, columns, dense=False), self._coefficients[:, columns]
            found = [whole - old.dot(each) for whole, each in zip(self._sums, own, strict=True)]
            self._cleared.clear()
            self._cleared[key] = found
        return found

    def _on_links(self, change: Change) -> tuple[list[OnLink], FloatArray]:
        """The rows' places on the links after a change, and their predictor."""
        pairs = zip(self._sums_without(change.columns), self._coefficients[:, change.columns], strict=True)
        *indices, rest = (cleared + np.dot(change.values, own) for cleared, own in pairs)
        links = [OnLink(part, self.rows, change, z) for part, z in zip(self.parts, indices, strict=True)]
        return links, sum((each.values() for each in links), rest + change.offset)

    def _located(self, change: Change) -> Located:
        links, eta = self._on_links(change)
        return Located(links, eta, *self.response_at(eta))

    def predictor_after(self, change: Change) -> FloatArray:
        return self._on_links(change)[1]

    def response(self, eta: FloatArray) -> FloatArray:
        """What is averaged."""
        return _logarithm(self.link.mean(eta)) if self.logarithm else self.link.mean(eta)

    def response_at(self, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """That, its derivative in the predictor, and its second derivative over the first."""
        mean, rate, bend = self.link.mean(eta), self.link.slope(eta), self.link.bend(eta)
        return (_logarithm(mean), rate / mean, bend - rate / mean) if self.logarithm else (mean, rate, bend)

    def _root(self, at: Located, shares: Shares) -> FloatArray:
        """The summed error of the predictor."""
        root, errors = np.zeros((shares.count, self._normals)), self.predictor.errors
        if not (self._normals and shares.weight.any()):
            return root
        if self.baseline is not None:
            root += shares.between_knots(self._strata, 0.0, self.baseline.root)
        if len(self.fit.beta):
            sums = changed_sums(self.rows.linear, self.rows.X.shape[1], at.links[0].change, shares)
            root += (sums - np.outer(shares.totals(), errors.linear_centre)) @ errors.linear_root
        return sum((each.root(shares) for each in at.links), root)

    def mean(self, change: Change, shares: Shares, with_bias: bool = False) -> Estimates:
        """`with_bias` adds the smoothing bias as one more error, which a difference would mostly cancel."""
        at = self._located(change)
        by_rate = shares.times(at.rate)
        root = self._root(at, by_rate)
        if with_bias and self._normals:
            root = np.c_[root, by_rate.totals(np.sqrt(sum(each.squared_bias() for each in at.links)))]
        return Estimates(shares.totals(at.response), root)

    def means(self, changes: Sequence[Change], shares: Shares, n_jobs: int | None = None) -> list[Estimates]:
        """For each group, its means after each of some changes of the same columns."""
        with Workers(n_jobs) as workers:
            mean_after = partial(self.mean, shares=shares, with_bias=True)
            return side_by_side([mean_after(changes[0]), *workers.map(mean_after, changes[1:])])

    def differences(self, before: Change, afters: Iterable[Change], shares: Shares) -> Iterator[Estimates]:
        """The changes are all of the same columns."""
        baseline = self.mean(before, shares)
        for after in afters:
            yield beside_separation(self.mean(after, shares) - baseline, self.separation, before, after, shares)

    def _along(self, at: Located, link: OnLink, by_rate: Shares) -> FloatArray:
        """The summed error of the response's slope in one index value."""
        if not self._normals:
            return np.zeros((by_rate.count, 0))
        return link.slope_root(by_rate) + self._root(at, by_rate.times(at.bend * link.slopes))

    def _linear_root(self, columns: IntArray) -> FloatArray:
        """The errors of the coefficients of these of the model's columns, which are linear terms."""
        return np.asarray(self.predictor.errors.linear_root[columns - self.rows.X.shape[1]])

    def slope(self, before: Change, after: Change, step: FloatArray | float, shares: Shares) -> Estimates:
        """The derivative along some path, from the same columns a short `step` apart on it."""
        at, columns, moves = self._located(before), after.columns, after.values - before.values
        shares, linear = shares.times(1 / step), columns >= self.rows.X.shape[1]
        by_rate, own = shares.times(at.rate), self._coefficients[:, columns]
        beside = np.dot(moves, own[-1]) + after.offset - before.offset
        root = self._root(at, by_rate.times(at.bend * beside))
        root += by_rate.sums(moves[:, linear]) @ self._linear_root(columns[linear])
        for link, index in zip(at.links, own[:-1], strict=True):
            root += self._along(at, link, by_rate.times(np.dot(moves, index)))
            root += by_rate.times(link.slopes).sums(moves[:, ~linear]) @ _index_root(link.part, columns[~linear])
        found = Estimates(shares.totals(self._located(after).response - at.response), root)
        return beside_separation(found, self.separation, before, after, shares)

    @property
    def joint_width(self) -> int:
        """How many numbers `joint_root` needs of each estimate."""
        return self._normals

    def joint_root(self, found: Sequence[Estimates]) -> FloatArray:
        """One root for several sets of its estimates."""
        return on_common_normals([each.root for each in found])

    def index_effects(self, change: Change, shares: Shares, dummies: BoolArray) -> Estimates:
        """After a fit that `is_shrunken`, a row for each column of the index: its slope, or a dummy's difference."""
        at, X, index = self._located(change), self.rows.X, self.fit.term.index
        (link,), own = at.links, np.flatnonzero(dummies[: len(index)])
        by_slope, rest = shares.times(at.rate * link.slopes), at.eta - link.values()
        found = index * (sums_by_column(X, by_slope) if self.logarithm else by_slope.totals()[:, None])

        def shifted(rows: Any, shift: FloatArray | float) -> FloatArray:
            mean = self.link.mean(self.fit.term.curve(link.z[rows] + shift) + rest[rows])
            return _logarithm(mean) if self.logarithm else mean

        if len(own):
            found[:, own] = dummy_effects(shifted, X[:, own], index[own], shares)
        return Estimates(found.T, np.empty((*found.T.shape, 0)))

    def column_slopes(self, change: Change, shares: Shares) -> Callable[[int], Estimates]:
        """Gives the derivative in any one of the model's columns, all from one set of sums."""
        at = self._located(change)
        by_rate = shares.times(at.rate)
        # The derivative in each index value, and last in the predictor itself.
        values = np.array([*(by_rate.totals(link.slopes) for link in at.links), by_rate.totals()])
        roots = [*(self._along(at, link, by_rate) for link in at.links), self._root(at, by_rate.times(at.bend))]

        def of_column(j: int) -> Estimates:
            own = self._coefficients[:, j]
            root = np.tensordot(own, roots, 1)
            if j < self.rows.X.shape[1]:
                for part, value in zip(self.parts, values[:-1], strict=True):
                    root += value[:, None] * _index_root(part, np.array([j]))
            else:
                root += values[-1][:, None] * self._linear_root(np.array([j]))
            found = Estimates(own @ values, root)
            return found if self.separation is None else found.unbounded(np.array([j in self.separation.columns]))

        return of_column
