"""Parameters too many for the fit's own steps, and solved for instead: fixed effects, a baseline hazard."""

from .._data.sample import Sample
from .base import Absorption, Profiled
from .fixed_effects import FixedEffects, LevelEffects
from .hazard import Baseline, RiskSets

__all__ = ["Absorption", "Baseline", "FixedEffects", "LevelEffects", "Profiled", "RiskSets", "profiled_in"]


def profiled_in(sample: Sample) -> Profiled | None:
    if sample.time is not None:
        return RiskSets.of(sample.time, sample.y, sample.counts)
    return None if sample.regressors.levels is None else FixedEffects.of(sample.regressors.levels)
