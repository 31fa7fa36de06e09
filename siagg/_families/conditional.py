"""A binary response in matched sets. The predictor is a log odds ratio, and a row's mean its chance within its set."""

from .._core.arrays import FloatArray
from .._core.errors import UnsupportedError
from .base import WorkingUnits
from .binomial import Binomial
from .links import LOGIT


class Conditional(Binomial):
    saved_name = "conditional"
    relative = True
    models_mean = False

    @property
    def label(self) -> str:
        return "binomial, in matched sets"

    def describe(self, response: str) -> str:
        return "relative odds"

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        return WorkingUnits(Binomial(LOGIT), y)

    def working(self, y: FloatArray, eta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        chance = self.link.mean(eta)
        return chance, (y - chance) / self.variance(chance), self.variance(chance)

    def fixes_dispersion(self, y: FloatArray, precision: FloatArray | None) -> bool:
        return True

    def observation_limits(
        self,
        eta: FloatArray,
        error: FloatArray,
        critical: float,
        dispersion: FloatArray,
        precision: FloatArray,
        alpha: float,
    ) -> FloatArray:
        raise UnsupportedError("Matched sets give odds relative to each other, and not a new row's own chance.")
