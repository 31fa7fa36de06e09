"""Tables of effects, and effect curves with their picture."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import UnsupportedError, call, option
from .._families import Link
from .._inference.contrasts import critical_value, p_values, t_ratios
from .._inference.effects import SLOPE, EffectTable
from .._inference.intervals import simultaneous_critical_value
from .answers import Tabular
from .drawing import drawn
from .panels import Line, Panel
from .views import rug

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHRUNKEN = "Shrunken effects have no p-values. For intervals, give `bootstrap` to average_effects or effect_curve."
LESS_THE_FIRST = "Each row is that group's effect less the first group's."


@dataclass(frozen=True)
class Reading:
    """How some estimates are shown. Those of a ratio are held as its logarithm."""

    kind: str  # "mean", "difference" or "ratio"
    link: Link  # on whose scale the limits are even, so that they stay in range
    bound: float  # of the size of a difference
    df: float
    tested: bool  # shrunken effects have no p-values
    scale: str | None  # what they are effects on, unless it is the prediction
    notes: tuple[str, ...]

    def limits(self, table: pd.DataFrame, critical: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        centre, error = table["estimate"].to_numpy(), table["se"].to_numpy()
        if self.kind == "mean":
            centre = np.clip(centre, *np.sort(self.link.mean(np.array([self.link.low, self.link.high]))))
            with np.errstate(divide="ignore"):  # a chance may round to 0 or 1
                centre = np.clip(self.link.forward(centre), self.link.low, self.link.high)
            error = error / np.abs(self.link.slope(centre))
        ends = [self.link.mean(centre + side * critical * error) for side in (-1, 1)]
        bound = np.where(table.get("contrast", "") == SLOPE, np.inf, self.bound)  # a slope is for any unit
        return np.minimum(*ends).clip(-bound, bound), np.maximum(*ends).clip(-bound, bound)

    def frame(self, table: pd.DataFrame, **further: Any) -> pd.DataFrame:
        """The table as it is shown, with further columns before the scale and the model's own estimates."""
        if self.kind == "ratio":
            ratio = np.exp(table["estimate"])
            table = table.assign(estimate=ratio, se=ratio * table["se"], model=np.exp(table["model"]))
        further |= {} if self.scale is None else {"scale": self.scale}
        return table.drop(columns="model").assign(**further, model=table["model"])

    def with_tests(self, table: pd.DataFrame, alpha: float) -> pd.DataFrame:
        """The table as it is shown, with p-values and limits."""
        pvalue = p_values(t_ratios(table["estimate"].to_numpy(), table["se"].to_numpy()), self.df)
        lower, upper = self.limits(table, critical_value(alpha, self.df))
        return self.frame(table, pvalue=pvalue if self.tested else np.nan, lower=lower, upper=upper)


def _unit_rows(root: FloatArray) -> FloatArray:
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True).clip(1e-300))


@dataclass(frozen=True, repr=False)
class AverageEffects(Tabular):
    """From :meth:`SingleIndexResults.average_effects` or :meth:`SingleIndexResults.average_difference`.

    It has the members of a model's results that statsmodels' ``summary_col`` and a pooling of imputations need. There
    an effect is named as a linear model's coefficient would be, and followed by any group.
    """

    _effects: EffectTable
    _reading: Reading
    _response: str
    nobs: float
    """The number of the fit's observations."""
    _differences: EffectTable | None = None
    _reasons: tuple[str, ...] = ()  # why some are NaN

    @property
    def _notes(self) -> list[str]:
        return [*self._reasons, *self._reading.notes, *[SHRUNKEN] * (not self._reading.tested)]

    def differences(self) -> "AverageEffects":
        """After ``by``: each further group's effect less the first group's, with the error of that difference."""
        if self._differences is None or self._differences.frame.empty:
            raise UnsupportedError(f"{call('differences')} needs effects in two groups or more: give {option('by')}.")
        reasons = self._reasons * bool(self._differences.frame["estimate"].isna().any())
        reading = replace(self._reading, bound=2 * self._reading.bound, notes=(*self._reading.notes, LESS_THE_FIRST))
        return replace(self, _effects=self._differences, _reading=reading, _differences=None, _reasons=reasons)

    @property
    def _names(self) -> list[str]:
        effects, names = self._effects, []
        groups = [
            effects.aliases.get(label) or [f"{label} = {value}" for value in values]
            for label, values in effects.frame.loc[:, :"estimate"].iloc[:, 2:-1].items()
        ]
        for term, *parts in zip(effects.terms, *groups, strict=True):
            within = ", ".join(filter(None, parts))
            names.append(f"{term} | {within}{effects.suffix}" if within else term)
        return names

    def _column(self, name: str) -> pd.Series:
        return pd.Series(self.summary_frame()[name].to_numpy(), self._names)

    @property
    def params(self) -> pd.Series:
        """The effects."""
        return self._column("estimate")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._column("se")

    @property
    def tvalues(self) -> pd.Series:
        """The effects over their errors; for a ratio, on the scale of its logarithm."""
        table = self._effects.frame
        return pd.Series(t_ratios(table["estimate"].to_numpy(), table["se"].to_numpy()), self._names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self._column("pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits: one row an effect, lower then upper."""
        return pd.DataFrame(self.summary_frame(alpha)[["lower", "upper"]].to_numpy(), self._names)

    @property
    def _correlation_root(self) -> FloatArray | None:
        return None if self._effects.root is None else _unit_rows(self._effects.root)

    def cov_params(self) -> pd.DataFrame:
        """The effects' covariance."""
        if (root := self._correlation_root) is None:
            raise UnsupportedError(
                f"So many effects, over so many rows, keep no covariance. Ask for fewer {option('variables')}."
            )
        errors, correlation = self.bse.to_numpy(), root @ root.T
        np.fill_diagonal(correlation, 1)
        return pd.DataFrame(correlation * np.outer(errors, errors), self._names, self._names)

    @property
    def model(self) -> Any:
        """The names of the response and the effects, where statsmodels' tables look for them."""
        data = SimpleNamespace(ynames=self._response, xnames=self._names, param_names=self._names)
        return SimpleNamespace(endog_names=self._response, exog_names=self._names, data=data)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``variable``, ``contrast``, any ``by`` and ``at``; ``estimate``, ``se``, ``pvalue``, ``lower``, ``upper``.

        The last column, ``model``, has the model's own effect. Effects on the log hazard or the log odds have a column
        ``scale``, which says so. A ratio's p-value is for its being 1.
        """
        return self._reading.with_tests(self._effects.frame, alpha)

    def summary(self, alpha: float = 0.05) -> Any:
        """The table as a statsmodels ``Summary``."""
        from .sheets import Sheet, section

        table, scale = self.summary_frame(alpha), self._reading.scale
        table = table if self._reading.tested else table.dropna(axis=1, how="all")
        heading = "Average effects" + (f" on the {scale}" if scale else "")
        return Sheet([section(heading, table.drop(columns=["scale"] * bool(scale)), labelled=False)], self._notes)


@dataclass(frozen=True)
class CurveAxes:
    variable: str
    response: str
    groups: pd.DataFrame
    places: FloatArray | list[str]  # of the values along the axis, or their labels
    seen: FloatArray | None = None  # the variable's fitted values, for a rug
    shown: BoolArray | None = None  # for each value and group, whether the group's rows reach that far


@dataclass(frozen=True, repr=False)
class EffectCurve(Tabular):
    """From :meth:`SingleIndexResults.effect_curve`."""

    _table: pd.DataFrame
    _reading: Reading
    _roots: list[FloatArray]  # of each group's errors
    _axes: CurveAxes

    @property
    def _notes(self) -> list[str]:
        return list(self._reading.notes)

    @property
    def _correlation_root(self) -> FloatArray | None:
        """Each group's errors stand alone, so only one group's are kept."""
        return _unit_rows(self._roots[0]) if len(self._roots) == 1 else None

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Any ``by``; ``value``, ``estimate``, ``se``, ``lower``, ``upper``, ``band_lower``, ``band_upper``, ``model``.

        The band holds at all of a group's values at once. ``model`` is the model's own curve.
        """
        table, reading = self._table, self._reading
        lower, upper = reading.limits(table, critical_value(alpha, reading.df))
        at_once = [simultaneous_critical_value(root, alpha, reading.df) for root in self._roots]
        band_lower, band_upper = reading.limits(table, np.repeat(at_once, len(self._axes.places)))
        return reading.frame(table, lower=lower, upper=upper, band_lower=band_lower, band_upper=band_upper)

    def _panels(self) -> list[Panel]:
        table, axes, kind = self.summary_frame(), self._axes, self._reading.kind
        levels = axes.places if isinstance(axes.places, list) else None
        x = np.arange(len(axes.places), dtype=float) if levels else np.asarray(axes.places, dtype=float)
        columns = ["lower", "upper", *["band_lower", "band_upper"] * (len(axes.groups) == 1 and not levels)]
        lines = []
        for k, group in enumerate(axes.groups.to_dict("index").values()):
            shown = np.argsort(x) if axes.shown is None else np.argsort(x)[axes.shown[np.argsort(x), k]]
            own, label = table.iloc[k * len(x) + shown], ", ".join(f"{name} = {value}" for name, value in group.items())
            limits = own[columns].to_numpy().T if own["se"].notna().any() else ()
            lines.append(Line(x[shown], own["estimate"].to_numpy(), label, *limits))
        label = {"mean": "average predicted ", "difference": "difference in ", "ratio": "ratio of "}[
            kind
        ] + axes.response
        return [
            Panel(
                "",
                axes.variable,
                self._reading.scale if kind == "ratio" and self._reading.scale else label,
                lines,
                rug=None if axes.seen is None else rug(axes.seen[(x.min() <= axes.seen) & (axes.seen <= x.max())]),
                reference=None if kind == "mean" else (float(kind == "ratio"), 0.0),
                levels=levels,
            )
        ]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The curve with its 95% limits, and its band if there is one group. A group's goes as far as its own rows."""
        return drawn(self._panels(), ax)
