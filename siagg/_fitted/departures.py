"""The departures from a model, by their names, and what to change in its formula for them."""

from dataclasses import dataclass

from .._data.layout import Layout
from .._remainder.departures import DepartureFit

INTERACTIONS = "interactions"
MOST_NAMED = 3
# With many rows, a departure that holds less of the variance than this can be clear, and still not worth a term.
LEAST_SHARE = 5e-4


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


@dataclass(frozen=True)
class NamedDepartures:
    found: DepartureFit
    layout: Layout

    def name(self, column: int | None) -> str:
        if column is None:
            return INTERACTIONS
        name = self.layout.names[column]
        return next((history.variable for history in self.layout.histories if name in history.lags), name)

    def _term(self, column: int) -> str:
        """The formula's term that a column, or a factor's baseline, belongs to."""
        first = self.found.correction.scales.term[column]
        return next(name for name, columns in self.layout.terms.items() if first in columns)

    def drawn_pair(self) -> tuple[int, int]:
        """The strongest pair, as the model's own columns, with one that has more than two values first."""
        scales = self.found.correction.scales
        pair = [column if column < scales.width else int(scales.term[column]) for column in self.found.pairs[0]]
        return (pair[1], pair[0]) if scales.two_valued[pair[0]] else (pair[0], pair[1])

    def advice(self, level: float) -> list[str]:
        """What departs at this level, and what would take it into the model. It reads alike in Python and in R."""
        found, notes = self.found, []
        clear = [own for own, pvalue in zip(found.departures, found.pvalues, strict=True) if pvalue < level]
        clear = [own for own in clear if found.share(own.features) > LEAST_SHARE]
        clear.sort(key=lambda own: -found.share(own.features))
        if names := [self.name(own.column) for own in clear if own.column is not None and own.lagged is None]:
            have = "has a curve of its own" if len(names) == 1 else "have curves of their own"
            notes.append(
                f"{_listed(list(map(repr, names)))} {have}, beside the link. To model that, write a spline such as "
                f"bs({names[0]}, df=4) after a bar in place of the column (in R, bs is from the splines package)."
            )
        if names := [repr(self.name(own.column)) for own in clear if own.lagged is not None]:
            notes.append(f"The history of {_listed(names)} acts in more ways than the model has. Add an index for it.")
        if any(own.column is None for own in clear):
            pairs = list(dict.fromkeys(tuple(map(self._term, pair)) for pair in found.pairs))[:MOST_NAMED]
            notes.append(
                f"The columns interact, most of all {'; '.join(_listed(list(map(repr, own))) for own in pairs)}. To "
                f"model that, add a product such as {':'.join(pairs[0])} after a bar."
            )
        return notes
