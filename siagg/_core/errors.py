"""The package's errors and warnings.

A message is written as an f-string, with `column`, `option`, `call` and `code` around whatever it names. Those become
its `parts`, which another language can word in its own way.
"""

import inspect
import os
import warnings
from collections.abc import Sequence
from typing import NamedTuple

# Unicode sets these two code points aside for a program's own use, so no real text holds them.
_EDGE, _FIELD = "\ufdd0", "\ufdd1"


class Part(NamedTuple):
    kind: str  # "text", "column", "option", "call", "code", "stratum", "row" or "rows"
    name: str
    text: str  # as Python words it


def _marked(kind: str, name: str, text: str) -> str:
    return _EDGE + _FIELD.join([kind, name, text]) + _EDGE


def column(name: object) -> str:
    return _marked("column", str(name), repr(name))


def option(name: str) -> str:
    return _marked("option", name, f"`{name}`")


def call(name: str) -> str:
    return _marked("call", name, f"{name}()")


def code(text: object) -> str:
    """A value or a snippet that is spelt differently in other languages."""
    return _marked("code", str(text), str(text))


def first_row(label: object) -> str:
    return _marked("row", str(label), f", the first in row {label}")


def stratum(label: object) -> str:
    """Another language may know the strata by other labels than the codes that it sent."""
    return _marked("stratum", str(label), repr(label))


def rows(positions: Sequence[int], labels: Sequence[object]) -> str:
    """Some of the fitted rows, which another language labels in its own way."""
    return _marked("rows", ",".join(map(str, positions)), ", ".join(map(str, labels)))


class _Message(Exception):
    def __init__(self, message: str = "") -> None:
        pieces = [piece.split(_FIELD) for piece in message.split(_EDGE) if piece]
        self.parts = tuple(Part(*piece) if len(piece) == 3 else Part("text", "", piece[0]) for piece in pieces)
        super().__init__("".join(part.text for part in self.parts))

    def _first(self, kind: str) -> str | None:
        return next((part.name for part in self.parts if part.kind == kind), None)

    @property
    def column(self) -> str | None:
        """The first column that the message names."""
        return self._first("column")

    @property
    def option(self) -> str | None:
        """The first option that the message names."""
        return self._first("option")


class SiaggError(_Message, ValueError):
    """Base class of every error that siagg raises."""


class DataError(SiaggError):
    """The data cannot be fitted, or predicted from, as given."""


class OptionError(SiaggError, TypeError):
    """An option is unknown, out of range, or one that the procedure cannot honour."""


class UnsupportedError(SiaggError, NotImplementedError):
    """The fit cannot give the quantity asked for."""


class StorageError(SiaggError):
    """A model cannot be saved, or a file is not a model that this version can read."""


class SiaggWarning(_Message, UserWarning):
    """Base class of every warning that siagg gives."""


class IdentificationWarning(SiaggWarning):
    """The data do not determine the index."""


class InstabilityWarning(SiaggWarning):
    """A clearly different index fits about as well as the one that is reported."""


class ConvergenceWarning(SiaggWarning):
    """The solver stopped short of its tolerance."""


class SeparationWarning(SiaggWarning):
    """A coefficient has no finite estimate."""


class DroppedColumnWarning(SiaggWarning):
    """A column that carries no information was left out."""


class OutlierWarning(SiaggWarning):
    """Rows with a wildly extreme regressor were given no weight."""


class InfluenceWarning(SiaggWarning):
    """A few rows decide the fit."""


class FewClustersWarning(SiaggWarning):
    """There are too few clusters for their errors to be trusted."""


class DataWarning(SiaggWarning):
    """The data were taken as they stand, but may not mean what was intended."""


class EffectsWarning(SiaggWarning):
    """The effects of single columns were asked for, where one variable feeds several."""


class OverlapWarning(SiaggWarning):
    """The rows that an effect compares hardly meet, so a few of them carry it, and its interval is widened."""


class OldModelWarning(SiaggWarning):
    """A model saved by an earlier version lacks something that this one would use."""


def warn(message: str, category: type[SiaggWarning]) -> None:
    """Warn from the first frame outside the package, which is the line that the user can change."""
    package, frame, level = os.path.dirname(os.path.dirname(__file__)) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(message), stacklevel=level)
