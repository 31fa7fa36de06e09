"""What the fit may ask of such parameters. Each row has one code, or several, and each code has an effect."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import FloatArray, IntArray, Rows
from .._families import Family
from .._kernels.levels import add_by_level, subtract_levels
from .._kernels.parallel import Workers

MOST_RUNS = 4


@dataclass(frozen=True)
class ByCode:
    """A row for each code, and a column for each column of derivatives."""

    means: FloatArray  # what to subtract from the columns
    score_shift: FloatArray | None = None  # what to add to a row's score, for each unit of its prior weight


@dataclass(frozen=True)
class Absorption:
    """What the effects take up of some columns of derivatives."""

    information: FloatArray  # the part of the columns' information that is lost
    # For the columns times any matrix. A step of the fit needs the information alone, which is far cheaper.
    work_out: Callable[[FloatArray | None], ByCode]
    matrix: FloatArray | None = None

    @cached_property
    def by_code(self) -> ByCode:
        return self.work_out(self.matrix)

    def times(self, matrix: FloatArray) -> "Absorption":
        assert self.matrix is None
        return Absorption(matrix.T @ self.information @ matrix, self.work_out, matrix)


def of_means(means: Callable[[], FloatArray]) -> Callable[[FloatArray | None], ByCode]:
    """The `work_out` of effects that shift no score."""
    return lambda matrix: ByCode(means() if matrix is None else means() @ matrix)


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
        """What the effects take up of some columns, from the rows' prior and working weights and the sums by code."""

    def df_across(self, ways: list[IntArray], rows: IntArray) -> float:
        """The effects' degrees of freedom that lie within the groups of none of these ways of labelling the rows."""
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

    def subtract(self, by_code: FloatArray, rows: slice, columns: FloatArray) -> None:
        """Takes from the columns of these rows what their codes have."""
        subtract_levels(by_code, self.codes[rows], columns)

    def summed(
        self, task: Callable[[slice], tuple[FloatArray, FloatArray]], blocks: list[slice], width: int, workers: Workers
    ) -> FloatArray:
        """As `sums`, of the columns and weights that the task gives for each block of rows."""

        def of_run(run: list[slice]) -> tuple[FloatArray]:
            total = np.zeros((self.size, width))
            for rows in run:
                add_by_level(*task(rows), self.codes[rows], total)
            return (total,)

        # Each run has its own table of sums. They are as many as the memory allows, whatever the threads.
        runs = min(len(blocks), MOST_RUNS, max(len(self.codes) // (2 * self.size), 1))
        return np.asarray(workers.sum(of_run, [blocks[k::runs] for k in range(runs)])[0])

    def sums(self, columns: FloatArray, weight: FloatArray) -> FloatArray:
        total = np.zeros((self.size, columns.shape[1]))
        add_by_level(columns, weight, self.codes, total)
        return total
