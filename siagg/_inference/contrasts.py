"""Tables of coefficients, and tests of linear restrictions on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._core import options
from .._core.arrays import BoolArray, FloatArray
from .._core.errors import OptionError, call
from .slopes import as_slopes
from .unit_index import on_the_sphere, ratio_limits, unit_limits

# A combination of restrictions with less than this share of their variance is fixed by the index's unit length.
FIXED = 1e-10


def critical_value(alpha: Any, df: float) -> float:
    """The two-sided quantile of Student's t; of the normal if `df` is infinite."""
    tail = options.share("alpha", alpha) / 2
    rough = special.stdtrit(df, tail)
    # Older SciPy gives some ten digits. One secant step gives the rest, so that limits do not depend on its version.
    here, beside = special.stdtr(df, [rough, 1.0001 * rough])
    return float(-rough * (1 + 0.0001 * (tail - here) / (beside - here)) if beside < here else -rough)


def t_ratios(estimate: FloatArray, error: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(estimate == 0, 0.0, estimate / error)


def p_values(ratios: FloatArray, df: float) -> FloatArray:
    return np.asarray(2 * special.stdtr(df, -np.abs(ratios)))


def coefficient_table(
    estimate: FloatArray, error: FloatArray, names: Sequence[str], df: float, alpha: float, heading: str = "coef"
) -> pd.DataFrame:
    ratios, half_width, letter = t_ratios(estimate, error), critical_value(alpha, df) * error, "zt"[df < np.inf]
    columns = [heading, "std err", letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    values = np.c_[estimate, error, ratios, p_values(ratios, df), estimate - half_width, estimate + half_width]
    return pd.DataFrame(values, list(names), columns)


def joint_pvalue(statistic: float, rank: int, df: float) -> float:
    """The p-value of a Wald statistic: by F on `df` degrees of freedom, or by chi-squared if they are infinite."""
    return float(special.fdtrc(rank, df, statistic / rank) if df < np.inf else special.chdtrc(rank, statistic))


def joint_statistic(pvalue: float, rank: int, df: float) -> float:
    """The inverse of `joint_pvalue`."""
    pvalue = max(pvalue, 1e-300)
    if df == np.inf:
        return float(special.chdtri(rank, pvalue))
    return float(df * (1 / max(special.betaincinv(df / 2, rank / 2, pvalue), 1e-300) - 1))


def _reduced(matrix: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same restrictions, each with a coefficient of its own: a = b = 0 would drown a small-scale a in b's error."""
    pivots = linalg.qr(matrix, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(matrix)]
    solved = np.linalg.lstsq(matrix[:, pivots], np.c_[matrix, values], rcond=None)[0]
    solved[:, pivots] = np.eye(len(pivots))
    return solved[:, :-1], solved[:, -1]


@dataclass(frozen=True)
class Coefficients:
    """The unit index and the linear coefficients, with the errors of the slopes over their scale."""

    params: FloatArray
    root: FloatArray
    names: tuple[str, ...]
    widths: tuple[int, ...]  # of each index
    df: float
    factors: FloatArray  # that turn the parameters into slopes
    signs: FloatArray | None = None  # that the indices' entries were held to, or 0
    unit_length: bool = True

    def as_slopes(self) -> "Coefficients":
        """The coefficients and their errors on the scale of the slopes."""
        # A slope that stands for a one-column term's whole link may have either sign.
        ways = np.sign(self.factors[: self.width]) * np.repeat(np.array(self.widths) > 1, self.widths)
        signs = None if self.signs is None else self.signs * ways
        params, root, factors = (
            as_slopes(self.params, self.factors),
            self.factors[:, None] * self.root,
            np.ones(len(self.params)),
        )
        return replace(self, params=params, root=root, factors=factors, signs=signs, unit_length=False)

    @property
    def ratios(self) -> FloatArray:
        """The slopes over their errors."""
        return t_ratios(np.sign(self.factors) * self.params, self.errors)

    @property
    def width(self) -> int:
        return sum(self.widths)

    @property
    def blocks(self) -> list[slice]:
        return [slice(end - width, end) for width, end in zip(self.widths, np.cumsum(self.widths), strict=True)]

    def _on_the_spheres(self) -> FloatArray:
        return np.vstack(
            [*(on_the_sphere(self.root[own], self.params[own]) for own in self.blocks), self.root[self.width :]]
        )

    def _within_signs(self, table: pd.DataFrame) -> pd.DataFrame:
        """The errors are those of a fit without the signs, so an interval holds at zero too, and is cut off there."""
        if self.signs is not None:
            limits, signs = table.to_numpy()[: self.width, 4:], self.signs[:, None]
            table.iloc[: self.width, 4:] = np.where(limits * signs < 0, 0.0, limits)
        return table

    @property
    def index(self) -> FloatArray:
        return self.params[: self.width]

    @property
    def errors(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    def table(self, alpha: float) -> pd.DataFrame:
        table = coefficient_table(self.params, self.errors, self.names, self.df, alpha)
        table.iloc[:, 2] = self.ratios
        for own in self.blocks if self.unit_length else ():
            table.iloc[own, 4:] = unit_limits(self.params[own], self.root[own], critical_value(alpha, self.df))
        return self._within_signs(table)

    def normalised(self, j: int, alpha: float) -> pd.DataFrame:
        """The index over its j-th entry. A ratio is zero when its numerator is, so it shares that test."""
        index, root = self.index, self.root[: self.width]
        ratios = index / index[j]
        table = coefficient_table(
            np.sign(index[j]) * index, self.errors[: self.width], self.names[: self.width], self.df, alpha
        )
        table.iloc[:, :2] = np.c_[ratios, np.linalg.norm((root - np.outer(ratios, root[j])) / index[j], axis=1)]
        table.iloc[:, 4:] = ratio_limits(index, root, j, critical_value(alpha, self.df))
        table.iloc[j, 2:4] = np.nan
        return table

    def _need_unit_length(self, matrix: FloatArray, values: FloatArray) -> BoolArray:
        """Which restrictions would say something else if the index were rescaled."""
        of_index = matrix[:, : self.width].any(axis=1) & self.unit_length
        return np.asarray(of_index & ((values != 0) | matrix[:, self.width :].any(axis=1)))

    def spans_index(self, matrix: FloatArray) -> bool:
        """Whether these restrictions, with zeros on the right, leave nothing of the index."""
        rows = matrix[~matrix[:, self.width :].any(axis=1), : self.width]
        return len(self.widths) == 1 and len(rows) >= self.width and int(np.linalg.matrix_rank(rows)) == self.width

    def spanned_term(self, matrix: FloatArray) -> int | None:
        """The term, if there is one, that these restrictions set to zero, and nothing beside it."""
        used = np.flatnonzero(matrix.any(axis=0)).tolist()
        own = [list(range(block.start, block.stop)) for block in self.blocks]
        return own.index(used) if used in own and np.linalg.matrix_rank(matrix) == len(used) else None

    def one_by_one(self, matrix: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each restriction's left side, its standard error, and its t ratio."""
        on_sphere = self._need_unit_length(matrix, values)[:, None]
        spread = np.where(on_sphere, matrix @ self._on_the_spheres(), matrix @ self.root)
        effect, error = matrix @ self.params, np.linalg.norm(spread, axis=1)
        return effect, error, t_ratios(effect - values, error)

    def wald(self, matrix: FloatArray, values: FloatArray) -> tuple[float, int]:
        """The chi-squared statistic and its degrees of freedom."""
        on_sphere = self._need_unit_length(matrix, values).any()
        zeros = matrix[values == 0]
        matrix, values = _reduced(matrix, values)
        spread = matrix @ (self._on_the_spheres() if on_sphere else self.root)
        error = np.maximum(np.linalg.norm(spread, axis=1), 1e-300)
        variances, axes = np.linalg.eigh((spread / error[:, None]) @ (spread / error[:, None]).T)
        free, distances = variances > FIXED, np.clip((matrix @ self.params - values) / error, -1e100, 1e100) @ axes
        if not free.any() or (self.spans_index(zeros) and (self.unit_length or self.width > 1)):
            raise OptionError(
                "The index has length 1, so a Wald test cannot set all of it to zero, nor test it when it is one "
                f"number. To ask whether the index matters at all, use {call('test_index')}."
            )
        return float((distances[free] ** 2 / variances[free]).sum()), int(free.sum())
