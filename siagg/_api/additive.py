"""AdditiveIndex, and what its results say of each term."""

from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from .._core import options
from .._core.errors import OptionError, call, option
from .._data.grouping import index_groups
from .._report import group_views
from .._report.drawing import drawn
from .model import SingleIndex, caller_scope
from .results import SingleIndexResults
from .structure import Structure, structure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class AdditiveIndexResults(SingleIndexResults):
    """A fitted sum of single-index terms. All that does not need one index works as for :class:`SingleIndexResults`.

    ``params`` and ``slopes`` hold the terms one after another. A column that is in several terms is named with the
    number of each, from 1, as in the summary; the argument ``term`` counts from 0, as the columns of ``indices`` do.
    A term of one column keeps that column's axis, and its slope is that of a line through its link. The summary and
    ``wald_test_terms`` test each term as a whole.
    """

    def _term(self, term: Any, with_errors: bool = False) -> SingleIndexResults:
        count = len(self._fitted.terms)
        if term is None and count > 1:
            raise OptionError(f"This fit has {count} terms: give a {option('term')} from 0 to {count - 1}.")
        k = options.whole("term", 0 if term is None else term, 0, count - 1)
        return SingleIndexResults(self._fitted.term(k, with_errors), self._make_model)

    @property
    def indices(self) -> Any:
        """A column for each unit index, with zeros where a regressor is not in it."""
        terms, names = self._fitted.terms, list(self._fitted.layout.index.names)
        table = np.zeros((len(names), len(terms)))
        for k, term in enumerate(terms):
            table[term.columns, k] = term.index
        return self._frame(table, names, None)

    @property
    def evidence(self) -> pd.Series:
        """For each further term that was tried: its gain on rows left out, less its price. It was kept if above 0."""
        found = self._fitted.adaptive("evidence").evidence
        found = np.empty(0) if found is None else found
        return pd.Series(found, pd.RangeIndex(2, len(found) + 2, name="terms"), name="evidence", copy=True)

    @property
    def index_values(self) -> Any:
        """``exog @ indices`` at the fitted rows."""
        return self._frame(self._fitted.data("index_values").X @ np.asarray(self.indices), self._fitted.rows, None)

    @property
    def weights(self) -> pd.DataFrame:
        """The weak estimators of every ``term``. Each term's weights sum to 1."""
        tables = [term.table.frame().assign(term=k) for k, term in enumerate(self._fitted.terms)]
        return pd.concat(tables, ignore_index=True)

    @property
    def smoothness_weights(self) -> pd.DataFrame:
        """The total weight of each smoothness, with a column for each term."""
        return pd.DataFrame({k: term.table.by_smoothness() for k, term in enumerate(self._fitted.terms)})

    @property
    def smoothness(self) -> Any:
        """Each term's smoothness with the largest total weight."""
        return self.smoothness_weights.idxmax().to_numpy()

    @property
    def temperature(self) -> Any:
        """Each term's temperature."""
        return np.array([term.temperature for term in self._fitted.terms])

    def link(self, z: Any, term: int | None = None, deriv: int = 0, *, group: Any = None) -> Any:  # type: ignore[override]
        """One term's curve at its index values ``z``, or a derivative. Each but the first averages zero.

        A term with a ``by`` has a curve for each ``group``, which includes that group's level.
        """
        return super().link(z, deriv, group=group) if self._of_groups(term, group) else self._term(term).link(z, deriv)

    def _of_groups(self, term: Any, group: Any) -> bool:
        last = len(self._fitted.terms) - 1
        if group is not None and term not in (None, last):
            raise OptionError(f"Only the last {option('term')} can have a curve for each {option('group')}.")
        if group is None and term == last > 0 and self._fitted.by is not None:
            raise OptionError(f"That term has a curve for each group: give a {option('group')}.")
        return group is not None

    def link_band(  # type: ignore[override]
        self,
        z: Any = None,
        term: int | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        centred: bool = True,
        group: Any = None,
    ) -> pd.DataFrame:
        """One term's band, as from :meth:`SingleIndexResults.link_band`."""
        if self._of_groups(term, group):
            return super().link_band(z, alpha, simultaneous, centred=centred, group=group)
        return self._term(term, True).link_band(z, alpha, simultaneous, centred=centred)

    def plot_link(self, ax: "Axes | None" = None, *, scale: str | None = None, term: int | None = None) -> "Figure":
        """A panel for each term, or one ``term``, with its bands and partial residuals."""
        if term is None and ax is None:
            return super().plot_link(scale=scale)
        if self._fitted.by is not None and term == len(self._fitted.terms) - 1:
            return drawn([group_views.links(self._fitted, "link")], ax)
        return self._term(term, True).plot_link(ax, scale=scale or "link")

    def plot_weights(self, ax: "Axes | None" = None, *, kind: str | None = None, term: int | None = None) -> "Figure":
        """One term's weights, as from :meth:`SingleIndexResults.plot_weights`."""
        return self._term(term).plot_weights(ax, kind=kind)


def refuse_link_by(given: dict[str, Any]) -> None:
    if given.get("link_by") is not None:
        raise OptionError(
            f"{option('link_by')} is for one index, and cannot go with {option('indices')}. In a sum's formula, write "
            "index(a, b, by=group)."
        )


class AdditiveIndex(SingleIndex):
    """The model ``g(E[y]) = f1(exog @ index1) + f2(exog @ index2) + ... + exog_linear @ beta + offset``.

    Parameters
    ----------
    endog, exog
        As for :class:`SingleIndex`, whose other options apply too.
    indices : "auto", int or list of lists
        How many terms there are, or each term's columns, by name or position. With "auto", terms are added for as
        long as they predict rows that are left out clearly better. A term may be one column, which is a plain smooth.

    Examples
    --------
    >>> import numpy as np, siagg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 4))
    >>> y = np.sin(X[:, 0] + X[:, 1]) + np.abs(X[:, 2] - X[:, 3]) + 0.2 * rng.normal(size=500)
    >>> siagg.AdditiveIndex(y, X).fit().indices.shape
    (4, 2)
    """

    _results: ClassVar[type[SingleIndexResults]] = AdditiveIndexResults
    _structure = Structure(None, ())

    def __init__(self, endog: Any, exog: Any, *, indices: Any = "auto", **others: Any) -> None:
        refuse_link_by(others)
        super().__init__(endog, exog, **others)
        self._structure = structure_of(indices, self._data.layout)

    @classmethod
    def from_formula(cls, formula: str, data: Any, *, indices: Any = None, **others: Any) -> "AdditiveIndex":
        """The model from a formula, as for :meth:`SingleIndex.from_formula`.

        In ``"y ~ index(a, b) + index(c, d) + index(age) | sex"`` each term has its own columns. Any regressors
        outside an ``index()`` form one more. In ``"y ~ index(a, b) + index(c, d, by=arm)"`` only the differences
        between the arms vary along the second index, and each arm has a level of its own. Such a term comes last.
        """
        plain, groups, by = index_groups(formula)
        refuse_link_by(others)
        others["link_by"] = by
        if groups and indices is not None:
            raise OptionError(f"The formula's index() terms fix the {option('indices')}: give one or the other.")
        model = cast(AdditiveIndex, super().from_formula(plain, data, _scope=caller_scope(), **others))
        model._structure = structure_of(groups or indices or "auto", model._data.layout)
        return model

    def fit_regularized(self, **given: Any) -> SingleIndexResults:
        """Refused: it is for one index."""
        raise OptionError(f"{call('fit_regularized')} is for one index, and cannot take {option('indices')}.")

    def fit_split(self, **given: Any) -> SingleIndexResults:
        """Refused: it is for one index."""
        raise OptionError(f"{call('fit_split')} is for one index, and cannot take {option('indices')}.")
