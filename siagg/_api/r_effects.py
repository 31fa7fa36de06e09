"""R's effects. They are planned as Python's are, from the variables that R describes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import BoolArray, FloatArray
from .._core.errors import EffectsWarning, OptionError, option
from .._data import whole_column
from .._data.held_histories import with_held_histories
from .._data.r_variables import Design, RVariables
from .._data.sample import Regressors
from .._families import IDENTITY, LINKS
from .._fitted.matching_rows import checked_weights, fitted_places, shares_of_rows
from .._inference.contrasts import t_ratios
from .._inference.effects import EffectPlanner, EffectTable
from .._inference.identification import Shift, column_shifts, variable_shift
from .._inference.survival import SURVIVAL
from .._report.effects import AverageEffects, EffectCurve, Reading
from .averaging import Method
from .effects import Compared
from .results import SingleIndexResults


def why_only_fitted_rows(term: str) -> str:
    return str(EffectsWarning(whole_column.why_only_fitted_rows(term)))


def _group_column(values: FloatArray, labels: list[str] | None) -> Any:
    """Numbers, or the codes of these labels, which R counts from 1."""
    return values if labels is None else pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, labels)


def _for_r(values: pd.Series) -> dict[str, Any]:
    """A column of groups or of fixed values, in the form that `_group_column` takes."""
    if values.dtype != "category":
        return {"values": values.to_numpy(), "labels": None}
    return {"values": (values.cat.codes + 1).where(values.notna()).to_numpy(), "labels": list(values.cat.categories)}


def _naming(table: EffectTable) -> dict[str, Any]:
    """The parts of the rows' names. There is an alias, or None, for each column of labels."""
    aliases = [table.aliases.get(label) for label in table.frame.loc[:, :"estimate"].columns[2:-1]]
    return {"terms": table.terms, "aliases": aliases, "suffix": table.suffix}


def _table(found: AverageEffects | EffectCurve, alpha: float, nobs: float) -> dict[str, Any]:
    """A table of effects in the parts that R builds a data frame from."""
    table, reading = found.summary_frame(alpha), found._reading
    front = ["variable", "contrast"] if isinstance(found, AverageEffects) else []
    labels = table.loc[:, :"estimate"].iloc[:, len(front) : -1]
    return {
        "front": {name: table[name].tolist() for name in front},
        "labels": {name: _for_r(own) for name, own in labels.items()},
        "numbers": {name: own for name, own in table.loc[:, "estimate":].items() if name not in ("scale", "model")},
        "scale": reading.scale,
        "model": table["model"],
        "notes": found._reading.notes,
        "naming": _naming(found._effects) if isinstance(found, AverageEffects) else None,
        "about": {
            **{name: getattr(reading, name) for name in ("kind", "bound", "df", "tested")},
            "link": reading.link.name,
            "nobs": float(nobs),
            "correlation_root": found._correlation_root,
        },
    }


def effect_tests(
    estimate: FloatArray, se: FloatArray, contrast: list[str], alpha: float, logarithm: bool, link: str, **about: Any
) -> FloatArray:
    """The columns of broom's `tidy`, for some rows of such a table. Ratios may be given as their `logarithm`."""
    if about["kind"] == "ratio":
        estimate, se = np.log(estimate), se / estimate
    if logarithm:
        link, about = IDENTITY.name, about | {"kind": "difference"}
    reading = Reading(link=(LINKS | {SURVIVAL.name: SURVIVAL})[link], scale=None, notes=(), **about)
    table = pd.DataFrame({"contrast": contrast or "", "estimate": estimate, "se": se, "model": estimate})
    found = reading.with_tests(table, alpha)
    return np.asarray(np.c_[found[["estimate", "se"]], t_ratios(estimate, se), found[["pvalue", "lower", "upper"]]])


class EffectsForR(SingleIndexResults):
    def effect_scale(self) -> str | None:
        return self._fitted.effect_scale

    def _read(self, rows: Design) -> Regressors:
        parts = (rows.get(role) for role in ("exog", "exog_linear", "offset", "absorb"))
        found = replace(self._fitted.layout.read(*parts)[0], strata=rows.get("strata"))
        return found.dense() if self._fitted.has_errors else found

    def _variables(self, model: dict[str, Any]) -> RVariables:
        return RVariables.of(layout=self._fitted.layout, sample=self._fitted.data("An effect"), **model)

    def _r_planner(self, model: dict[str, Any], by: Any, method: dict[str, Any], kind: str = "slope") -> EffectPlanner:
        groups = pd.DataFrame({name: _group_column(**own) for name, own in (by or {}).items()})
        return self._planner(with_held_histories(self._variables(model)), groups, Method(**method), kind)

    def effects_table(self, names: Any, at: Any, differences: bool, alpha: float, **settings: Any) -> dict[str, Any]:
        """The average effects of an R model's variables, or their differences between groups."""
        planner = self._r_planner(**settings)
        if differences and len(planner.groups) < 2:
            raise OptionError(f"{option('differences')} needs two groups or more: give {option('by')}.")
        found = self._average_effects(planner, names, at)
        return _table(found.differences() if differences else found, alpha, self.nobs)

    def curve_table(
        self, names: Any, values: Any, reference: Any, kind: str, alpha: float, **settings: Any
    ) -> dict[str, Any]:
        """An effect curve's table, and its picture."""
        reference = None if reference is None else float(reference[0])
        found = self._effect_curve(self._r_planner(**settings), names, values, reference, kind)
        return _table(found, alpha, self.nobs) | {"panels": found._panels()}

    def difference_table(
        self,
        before: Design,
        after: Design,
        weights: FloatArray | None,
        own_weights: dict[str, FloatArray] | None,
        places: list[FloatArray],
        changes: Any,
        kind: str,
        method: dict[str, Any],
        alpha: float,
    ) -> dict[str, Any]:
        """The rows may be the fitted ones at any of these `places`. R says what `changes` between them, if asked."""
        first, second = self._read(before), self._read(after)
        if method["time"] is not None and first.strata is not None:  # R's codes, as those of the baselines
            first, second = (
                replace(own, strata=self._fitted.layout.read_strata(None, own.strata, own.size))
                for own in (first, second)
            )
        found = fitted_places(self._fitted, first, second, [each.astype(int) for each in places])

        def shares(used: BoolArray) -> FloatArray:
            if weights is not None:
                return checked_weights(weights, first.size)[used]
            own = {role: values[used] for role, values in (own_weights or {}).items()}
            return shares_of_rows(self._fitted, int(used.sum()), None if found is None else found[used], own)

        def shifts(used: BoolArray) -> tuple[list[str], list[Shift]]:
            if not (asked := changes()):
                return [], []
            variables, moves = self._variables(asked["model"]), []
            for name, pair in asked["values"].items():
                moves.append(variable_shift(variables, name, *(pd.Series(own[used]) for own in pair)))
            if self._fitted.layout.has_left_out:
                tables = (variables.design({}) | {"idle_terms": ()}, before, after)
                seen, *pair = (np.column_stack([*variables.left_out.columns_in(own).values()]) for own in tables)
                moves += column_shifts(seen, *(own[used] for own in pair))
            return list(asked["values"]), moves

        rows = Compared(first, second, found, shares, shifts)
        return _table(self._average_difference(rows, kind, Method(**method)), alpha, self.nobs)
