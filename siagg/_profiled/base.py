"""What the fit may ask of such parameters. Each row has one code, or several, and each code has an effect."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray, IntArray, Rows
from .._families import Family
from .._kernels import passes


@dataclass(frozen=True)
class ByCode:
    """A row for each code, and a column for each column of derivatives."""

    means: FloatArray  # what to subtract from the columns
    score_shift: FloatArray | None = None  # what to add to a row's score, for each unit of its prior weight


@dataclass(frozen=True)
class Absorption:
    """What the effects take up of some columns of derivatives."""

    information: FloatArray  # the part of the columns' information that is lost
    work_out: Callable[[], ByCode]  # a step of the fit needs the information alone, which is far cheaper

    @cached_property
    def by_code(self) -> ByCode:
        return self.work_out()

    def times(self, matrix: FloatArray) -> "Absorption":
        def work_out() -> ByCode:
            found = self.work_out()
            return ByCode(found.means @ matrix, None if found.score_shift is None else found.score_shift @ matrix)

        return Absorption(matrix.T @ self.information @ matrix, work_out)


def nested(codes: IntArray, way: FloatArray) -> bool:
    """Whether the rows of each code lie within one group of this way."""
    group_of = np.zeros(codes.max() + 1, dtype=way.dtype)
    group_of[codes] = way
    return bool((group_of[codes] == way).all())


class Profiled(ABC):
    codes: IntArray
    size: int  # how many codes there are

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom that the effects use up, beyond the link's constant."""

    @abstractmethod
    def take(self, rows: Rows) -> "Profiled": ...

    @abstractmethod
    def solve(
        self, family: Family, y: FloatArray, eta: FloatArray, weight: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        """The best effects beside this predictor, and each row's part of what the family's deviance leaves out."""

    @abstractmethod
    def absorb(self, effects: FloatArray, prior: FloatArray, weight: FloatArray, sums: FloatArray) -> Absorption:
        """From the rows' prior and working weights, and the columns' sums by code under the latter."""

    def df_across(self, ways: list[IntArray], rows: IntArray) -> float:
        """Those of them that do not lie within the groups of any of these ways, which label these rows."""
        return 0.0

    def choose(self, size: int, rng: np.random.Generator) -> IntArray:
        """About so many rows, for a subsample."""
        return np.sort(rng.choice(len(self.codes), size, replace=False))

    @property
    def together(self) -> IntArray | None:
        """Small groups of rows whose evidence is in their comparison, so that they count as one."""
        return None

    @property
    def tie_break(self) -> IntArray:
        """What tells apart rows that have the same values."""
        return self.codes[:, 0]

    @abstractmethod
    def leverage(self, weight: FloatArray, effects: FloatArray | None) -> FloatArray:
        """Each row's hold on the effects, from its working weight."""

    def at_rows(self, by_code: FloatArray, rows: Rows = slice(None)) -> FloatArray:
        first, *others = self.codes[rows].T
        total = by_code.take(first, axis=0)
        for codes in others:
            total += by_code.take(codes, axis=0)
        return np.asarray(total)

    def sums(self, columns: FloatArray, weight: FloatArray) -> FloatArray:
        total = np.zeros((self.size, columns.shape[1]))
        passes.add_by_level(columns, weight, self.codes, total)
        return total
