"""The two procedures behind one call, with their options checked. The bootstrap repeats this same call."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _lpe
from .._adaptive import (
    MOST_SMOOTHNESS,
    SMOOTHNESS,
    AdaptiveFit,
    AdaptiveSettings,
    CollinearColumns,
    ScreenedRows,
    fit_adaptive,
    screen,
    standardise,
    with_profiled_parts,
)
from .._additive import AdditiveSettings, fit_additive
from .._core import options
from .._core.errors import (
    DroppedColumnWarning,
    OptionError,
    call,
    column,
    option,
    warn,
)
from .._core.matrices import in_better_form
from .._data.intake import Data
from .._data.sample import Sample
from .._kernels.parallel import Workers
from .._paper.estimate import SplitFit
from .._paper.split import PAPER_TEMPERATURES, SplitSettings, fit_split, theory_grid
from .._regularized import PRIOR_CHOICES, RegularizedSettings, fit_regularized

Fit = AdaptiveFit | SplitFit
Procedure = AdaptiveSettings | AdditiveSettings | RegularizedSettings | SplitSettings

MOST_SPLITS = 10_000


def adaptive_settings(smoothness: Any, temperature: Any, monotone: Any) -> AdaptiveSettings:
    """The checked options of the default procedure."""
    for name, value in (("smoothness", smoothness), ("temperature", temperature)):
        if isinstance(value, str):
            raise OptionError(
                f"{call('fit')} cannot take {option(name)}={value!r}: give a number, leave it out, or use "
                f"{call('fit_split')}."
            )
    return AdaptiveSettings(
        SMOOTHNESS if smoothness is None else options.grid("smoothness", smoothness, most=MOST_SMOOTHNESS),
        None if temperature is None else options.positive("temperature", temperature, most=math.inf),
        options.flag("monotone", monotone),
    )


def _learning(data: Data, learning: Any) -> Any:
    if np.ndim(learning) == 0:
        return options.share("learning", learning)
    mask = data.per_row("learning", learning)
    if mask.dtype.kind != "b" or mask.isna().any():
        raise OptionError(f"{option('learning')} must be a share between 0 and 1, or a boolean mask of the rows.")
    return mask.to_numpy(dtype=bool, copy=True)


def _refuse_extensions(sample: Sample) -> None:
    """Raise if the sample has anything that the paper's model lacks."""
    used = {
        f"linear terms ({option('exog_linear')})": sample.regressors.linear.shape[1] > 0,
        f"the {sample.family.label} `family`": not sample.family.least_squares,
        f"an {option('offset')}": sample.regressors.offset is not None,
        option("freq_weights"): sample.frequency is not None,
        option("prob_weights" if sample.sampled else "var_weights"): sample.precision is not None,
        option("strata"): sample.regressors.strata is not None,
        option("absorb"): sample.regressors.levels is not None,
    }
    if any(used.values()):
        listed = " or ".join(name for name, present in used.items() if present)
        raise OptionError(f"{call('fit_split')} is the paper's model, and cannot take {listed}. Use {call('fit')}.")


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
    """The checked options of the paper's procedure."""
    _refuse_extensions(data.sample)
    degree = options.whole("degree", degree, 0, _lpe.MAX_DEGREE)
    if isinstance(smoothness, str):
        options.choice("smoothness", smoothness, ["theory"])
        smoothness = theory_grid(len(data.sample.y), degree)
    if isinstance(temperature, str):
        options.choice("temperature", temperature, ["cv"])
        temperature = PAPER_TEMPERATURES
    settings = SplitSettings(
        temperatures=options.grid("temperature", temperature, most=math.inf),
        cross_validate=bool(np.iterable(temperature)),
        smoothness=options.grid("smoothness", smoothness),
        radius=options.grid("radius", radius),
        degree=degree,
        sigma=None if sigma is None else options.positive("sigma", sigma),
        bound=None if bound is None else options.positive("bound", bound),
        learning=_learning(data, learning),
        splits=options.whole("splits", splits, 1, MOST_SPLITS),
        step=None if step is None else options.positive("step", step),
        preselect=options.flag("preselect", preselect),
        rescale=options.flag("rescale", rescale),
    )
    if settings.splits > 1 and isinstance(settings.learning, np.ndarray):
        raise OptionError(
            f"A {option('learning')} mask fixes one split, so {option('splits')} must be 1. Give a share for several."
        )
    return settings


def regularized_settings(sample: Sample, prior: Any, link: AdaptiveSettings) -> RegularizedSettings:
    if not sample.family.models_mean or sample.regressors.levels is not None:
        refused = option("absorb") if sample.family.models_mean else f"the {sample.family.label} {option('family')}"
        refused = f"a {option('quantile')}" if sample.family.parameter_name == "quantile" else refused
        raise OptionError(f"{call('fit_regularized')} cannot take {refused}. Use {call('fit')}.")
    return RegularizedSettings(options.choice("prior", prior, PRIOR_CHOICES), link)


def with_family_of(sample: Sample, fit: Fit) -> Sample:
    """The sample with its family's parameter as the fit estimated it."""
    if not (sample.family.estimated and isinstance(fit, AdaptiveFit)):
        return sample
    return replace(sample, family=replace(sample.family, parameter=fit.family_parameter))


def _check_linear_terms(screened: ScreenedRows, workers: Workers) -> None:
    """Raise if the linear terms, which have no prior, are collinear. A column of noise stands in for the index."""
    sample, d = screened.sample, screened.sample.X.shape[1]
    noise = np.random.default_rng(0).standard_normal((len(sample.y), 1))
    alone = replace(sample, regressors=replace(sample.regressors, X=noise), names=sample.names[d - 1 :])
    try:
        standardise(replace(screened, sample=alone), workers)
    except CollinearColumns as found:
        found.kept = (*range(d), *(j + d - 1 for j in found.kept[1:]))
        raise


def run(sample: Sample, procedure: Procedure, rng: np.random.Generator, workers: Workers) -> tuple[Fit, ScreenedRows]:
    """A procedure's estimate from a sample, and the rows that it used."""
    if isinstance(procedure, RegularizedSettings):
        screened = screen(sample.with_index(in_better_form(sample.X)), workers)
        _check_linear_terms(screened, workers)
        if sample.family.estimated:  # the first fit only serves to estimate the family's parameter
            first = fit_regularized(screened, replace(procedure, prior="sparse"), rng, workers)
            screened = replace(screened, sample=with_family_of(screened.sample, first))
        return fit_regularized(screened, procedure, rng, workers), screened
    screened = screen(sample, workers)
    data = standardise(screened, workers)
    if isinstance(procedure, AdditiveSettings):
        found = fit_additive(data, sample.names, procedure, rng, workers)
        return with_profiled_parts(found, screened.sample, workers), screened
    if isinstance(procedure, AdaptiveSettings):
        return with_profiled_parts(fit_adaptive(data, procedure, rng, workers), screened.sample, workers), screened

    def noise_level() -> tuple[float, bool]:
        pilot = fit_adaptive(data, AdaptiveSettings(), np.random.default_rng(0), workers)
        return math.sqrt(pilot.dispersion) * data.units.spread, pilot.identified

    return replace(fit_split(sample.X, sample.y, procedure, noise_level, rng, workers), n_jobs=workers.asked), screened


def run_on_independent_columns(
    data: Data, procedure: Procedure, rng: np.random.Generator, workers: Workers
) -> tuple[Data, Fit, ScreenedRows]:
    """Like `run`, but leaves out collinear columns with a warning, as R's lm does."""
    try:
        return data, *run(data.sample, procedure, rng, workers)
    except CollinearColumns as found:
        reduced = data.with_columns_recentred(found.kept) if found.within else data.with_columns(found.kept)
        listed = ", ".join(column(name) for j, name in enumerate(data.layout.names) if j not in found.kept)
    beside = " and the fixed effects" if data.layout.absorbed else ""
    beside += ", among the rows that are compared" * bool(data.layout.strata or data.sample.entry is not None)
    shifted = ", ".join(map(column, reduced.layout.index.shifted))
    recentred = f" It is taken out of {shifted}, so that its origin does not matter." * bool(shifted)
    subject = "it" if len(data.layout.names) - len(reduced.layout.names) == 1 else "each"
    warn(
        f"Left out the collinear column {listed}: {subject} is a linear function of earlier ones{beside}.{recentred}",
        DroppedColumnWarning,
    )
    return run_on_independent_columns(reduced, procedure, rng, workers)
