"""Parameters that are solved for, being too many to step: fixed effects, baseline hazards, matched sets."""

from .._data.sample import Sample
from .base import Absorption, ByCode, Profiled, nested
from .fixed_effects import FixedEffects, LevelEffects
from .hazard import RiskSets, Steps
from .matching import MatchedSets
from .strata import Baseline, WithinStrata

__all__ = [
    "Absorption",
    "Baseline",
    "ByCode",
    "FixedEffects",
    "LevelEffects",
    "MatchedSets",
    "Profiled",
    "RiskSets",
    "Steps",
    "WithinStrata",
    "nested",
    "profiled_in",
    "within_strata",
]


def within_strata(sample: Sample) -> WithinStrata | None:
    strata = sample.regressors.strata
    if sample.time is not None:
        return RiskSets.of(sample.time, sample.y, sample.counts, sample.entry, strata)
    return None if strata is None else MatchedSets.of(sample.y, sample.counts, strata)


def profiled_in(sample: Sample) -> Profiled | None:
    return within_strata(sample) if sample.regressors.levels is None else FixedEffects.of(sample.regressors.levels)
