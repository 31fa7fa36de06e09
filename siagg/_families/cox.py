"""Survival times. Given the baseline hazard, each row's event is a Poisson count whose exposure is that hazard."""

import numpy as np

from .._core.arrays import FloatArray
from .._core.errors import DataError, UnsupportedError, call, column
from .base import WorkingUnits
from .poisson import Poisson


class Cox(Poisson):
    name = "cox"
    timed = relative = True
    models_mean = takes_fixed_effects = False
    copies_share = 0.8

    def describe(self, response: str) -> str:
        return "relative hazard"

    def check_range(self, name: str, y: FloatArray) -> None:
        if y.min() < 0:
            raise DataError(f"Survival times cannot be negative, and {column(name)} goes down to {y.min():g}.")

    def guide(self, y: FloatArray, time: FloatArray | None) -> FloatArray:
        """The events less the exposure, were every row's hazard the same."""
        assert time is not None
        which = np.unique(time, return_inverse=True)[1]
        at_risk = np.bincount(which)[::-1].cumsum()[::-1]
        return np.asarray(y - (np.bincount(which, y) / at_risk).cumsum()[which])

    def in_working_units(self, y: FloatArray, mean: float, deviation: float, size: float) -> WorkingUnits:
        return WorkingUnits(self, y)

    def explained_share(self, y: FloatArray, mean: FloatArray, weight: FloatArray) -> float:
        """NaN: the share comes from the partial likelihood, which the rows one by one do not give."""
        return np.nan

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
        raise UnsupportedError(f"A Cox fit describes a new row's time by its curve: use {call('survival')}.")
