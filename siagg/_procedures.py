"""The two procedures behind one call, with their options checked. The bootstrap repeats this same call."""

import math
from typing import Any

import numpy as np

from . import _lpe, _options, _smooth
from ._adaptive import AdaptiveFit, fit_adaptive
from ._aggregate import SMOOTHNESS, Settings
from ._data import Data
from ._errors import IdentificationWarning, OptionError, OutlierWarning, warn
from ._parallel import Workers
from ._problem import standardise
from ._sample import Sample
from ._screen import Screened, screen
from ._split import PAPER_TEMPERATURES, SplitSettings, fit_split, theory_grid
from ._split_fit import SplitFit
from ._types import FloatArray

Fit = AdaptiveFit | SplitFit
Procedure = Settings | SplitSettings

MOST_SPLITS = 10_000


def adaptive_settings(smoothness: Any, temperature: Any, monotone: Any) -> Settings:
    for name, value in (("smoothness", smoothness), ("temperature", temperature)):
        if isinstance(value, str):
            raise OptionError(f"fit() cannot take `{name}`={value!r}: give a number, leave it out, or use fit_split().")
    return Settings(
        SMOOTHNESS if smoothness is None else _options.grid("smoothness", smoothness, most=_smooth.MAX_DEGREE + 1),
        None if temperature is None else _options.positive("temperature", temperature, most=math.inf),
        _options.flag("monotone", monotone),
    )


def _learning(data: Data, learning: Any) -> Any:
    if np.ndim(learning) == 0:
        return _options.share("learning", learning)
    mask = data.per_row("learning", learning)
    if mask.dtype.kind != "b" or mask.isna().any():
        raise OptionError("`learning` must be a share between 0 and 1, or a boolean mask of the rows.")
    return mask.to_numpy(dtype=bool, copy=True)


def _refuse_extensions(sample: Sample) -> None:
    used = {
        "linear terms (`exog_linear`)": sample.regressors.linear.shape[1] > 0,
        f"the {sample.family.name} `family`": not sample.family.gaussian,
        "an `offset`": sample.regressors.offset is not None,
        "`freq_weights`": sample.frequency is not None,
        "`var_weights`": sample.precision is not None,
    }
    if any(used.values()):
        listed = " or ".join(name for name, present in used.items() if present)
        raise OptionError(f"fit_split() is the paper's model, and cannot take {listed}. Use fit().")


def split_settings(
    data: Data,
    *,
    temperature: Any,
    smoothness: Any,
    radius: Any,
    degree: Any,
    sigma: Any,
    bound: Any,
    learning: Any,
    splits: Any,
    step: Any,
    preselect: Any,
    rescale: Any,
) -> SplitSettings:
    _refuse_extensions(data.sample)
    degree = _options.whole("degree", degree, 0, _lpe.MAX_DEGREE)
    if isinstance(smoothness, str):
        _options.choice("smoothness", smoothness, ["theory"])
        smoothness = theory_grid(len(data.sample.y), degree)
    if isinstance(temperature, str):
        _options.choice("temperature", temperature, ["cv"])
        temperature = PAPER_TEMPERATURES
    settings = SplitSettings(
        temperatures=_options.grid("temperature", temperature, most=math.inf),
        cross_validate=bool(np.iterable(temperature)),
        smoothness=_options.grid("smoothness", smoothness),
        radius=_options.grid("radius", radius),
        degree=degree,
        sigma=None if sigma is None else _options.positive("sigma", sigma),
        bound=None if bound is None else _options.positive("bound", bound),
        learning=_learning(data, learning),
        splits=_options.whole("splits", splits, 1, MOST_SPLITS),
        step=None if step is None else _options.positive("step", step),
        preselect=_options.flag("preselect", preselect),
        rescale=_options.flag("rescale", rescale),
    )
    if settings.splits > 1 and isinstance(settings.learning, np.ndarray):
        raise OptionError("A `learning` mask fixes one split, so `splits` must be 1. Give a share for several.")
    return settings


def run(sample: Sample, procedure: Procedure, rng: np.random.Generator, workers: Workers) -> tuple[Fit, Screened]:
    screened = screen(sample, workers)
    problem = standardise(screened, workers)
    if isinstance(procedure, Settings):
        return fit_adaptive(problem, procedure, rng, workers), screened
    return fit_split(sample, problem, procedure, rng, workers), screened


def _two_valued(X: FloatArray) -> bool:
    return all(bool(((part == part.min(axis=0)) | (part == part.max(axis=0))).all()) for part in (X[:64], X))


def warn_about(fit: Fit, screened: Screened) -> None:
    if screened.wild_rows:
        names = ", ".join(repr(screened.sample.names[j]) for j in screened.wild_columns)
        outcome = "They were given no weight" if isinstance(fit, AdaptiveFit) else "They will spoil the paper's scaling"
        warn(
            f"{screened.wild_rows} row(s) have a value of {names} wildly far from all the others, as a code for "
            f"'missing' would be. {outcome}; if they are real, transform the column.",
            OutlierWarning,
        )
    if _two_valued(screened.sample.X):
        warn(
            "The index is not identified: every regressor takes only two values, so many directions give the same "
            "fit. The predictions can still be used.",
            IdentificationWarning,
        )
    elif not fit.identified:
        warn(
            "The index is not identified: the regressors explain little more of the response than chance would, so "
            "its direction and standard errors mean little.",
            IdentificationWarning,
        )
