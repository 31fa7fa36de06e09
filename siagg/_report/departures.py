"""The table and the picture of where the data leave the model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._fitted.departures import NamedDepartures
from .._inference.contrasts import critical_value
from .._inference.groups import BULK
from .._remainder.departures import Departure
from .answers import Tabular
from .drawing import drawn
from .panels import Line, Panel
from .views import rug

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, CURVE_POINTS, LEVEL = 6, 60, 0.05
NOTHING = "No departure from the model is both clear and large enough to matter."


@dataclass(frozen=True, repr=False)
class Departures(Tabular):
    """From :meth:`SingleIndexResults.departures`."""

    _named: NamedDepartures
    _response: str  # what the predictor is
    _df: float

    @property
    def _notes(self) -> list[str]:
        return self._named.advice(LEVEL) or [NOTHING]

    def summary_frame(self) -> pd.DataFrame:
        """``df``, ``share`` and ``pvalue``: a row for each column that can have a curve, and one for ``interactions``.

        The share is of the response's variance, on the predictor's scale. The p-values are adjusted for their number.
        The degrees of freedom include the prior's floor, and so are never zero.
        """
        found = self._named.found
        columns = {
            "df": [own.df for own in found.departures],
            "share": [found.share(own.features) for own in found.departures],
            "pvalue": found.pvalues,
        }
        return pd.DataFrame(columns, [self._named.name(own.column) for own in found.departures], dtype=float)

    def _line(self, departure: Departure, table: np.ndarray, x: np.ndarray, label: str = "") -> Line:
        values, errors = self._named.found.along(departure, table)
        half_width = critical_value(LEVEL, self._df) * errors
        return Line(x, values, label, values - half_width, values + half_width)

    def _panel(self, departure: Departure, pvalue: float) -> Panel:
        """A column's curve; or the interactions along one of the strongest pair, at some values of the other."""
        named, fitted = self._named, self._named.found.correction.table.columns(slice(None))
        column, other = (departure.column, None) if departure.column is not None else named.drawn_pair()
        seen = fitted[:, column]
        low, high = np.quantile(seen, BULK)
        x = np.unique(seen) if len(np.unique(seen)) == 2 else np.linspace(low, high, CURVE_POINTS)
        table = np.tile(fitted.mean(axis=0), (len(x), 1))
        table[:, [column] if departure.lagged is None else departure.lagged] = x[:, None]
        if other is None:
            lines = [self._line(departure, table, x)]
        else:
            lines, values = [], np.unique(np.quantile(fitted[:, other], [0.1, 0.5, 0.9], method="inverted_cdf"))
            for value in values if len(values) > 1 else [fitted[:, other].min(), fitted[:, other].max()]:
                table[:, other] = value
                lines.append(self._line(departure, table, x, f"{named.name(other)} = {value:.3g}"))
        note = f"{'its own curve' if other is None else 'interactions'}: p = {pvalue:.2g}"
        seen = seen[(x[0] <= seen) & (seen <= x[-1])]
        return Panel(
            "", named.name(column), f"added to {self._response}", lines, rug=rug(seen), reference=(0, 0), note=note
        )

    def _panels(self) -> list[Panel]:
        found, table = self._named.found, self.summary_frame().reset_index()
        order = table.sort_values(["pvalue", "share"], ascending=[True, False]).index[:MOST_PANELS]
        return [self._panel(found.departures[k], found.pvalues[k]) for k in order]

    def plot(self) -> "Figure":
        """The clearest departures, up to six, with their 95% pointwise bands."""
        return drawn(self._panels(), None)
