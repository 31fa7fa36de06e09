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
from .._additive import AdditiveFit, AdditiveSettings, fit_additive
from .._core import options
from .._core.arrays import BoolArray, FloatArray, IntArray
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
from .._data.sample import Sample, product
from .._inference.bootstrap import Refit
from .._inference.group_errors import group_slope
from .._inference.slopes import slopes_over, trend_sign, typical_slope
from .._kernels.parallel import Workers
from .._paper.estimate import SplitFit
from .._paper.split import PAPER_TEMPERATURES, SplitSettings, fit_split, theory_grid
from .._profiled import nested, within_strata
from .._regularized import PRIOR_CHOICES, RegularizedFit, RegularizedSettings, fit_regularized

Fit = AdaptiveFit | SplitFit
Procedure = AdaptiveSettings | AdditiveSettings | RegularizedSettings | SplitSettings

MOST_SPLITS = 10_000


def adaptive_settings(smoothness: Any, temperature: Any, monotone: Any) -> AdaptiveSettings:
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


def terms_of(fit: Fit) -> list[tuple[IntArray, Fit]]:
    """Each term's columns, and the term."""
    if isinstance(fit, AdditiveFit):
        return list(zip(fit.columns, fit.terms, strict=True))
    return [(np.arange(len(fit.index)), fit)]


def slope_power(procedure: Procedure, columns: IntArray) -> int:
    """A term's slopes use its link's root mean square slope; a one-column term of a sum has the mean one."""
    return 1 if isinstance(procedure, AdditiveSettings) and procedure.several and len(columns) == 1 else 2


def slope_signs(procedure: Procedure, fit: Fit, names: tuple[str, ...]) -> list[float]:
    """For each term, -1 if its slopes must have the opposite signs to its index, because its link falls.

    An index is usually turned so that its link rises. That is not so where `signs` or the paper's lattice fix it.
    """
    if isinstance(fit, SplitFit):
        return [trend_sign(fit.link(np.quantile(fit.index_values, np.linspace(0, 1, 50))))]
    if not (isinstance(procedure, AdditiveSettings) and isinstance(fit, AdditiveFit)):
        return [1.0]
    links = [term.curve.values for term in fit.terms]
    if fit.by is not None and fit.others:  # the last term's slopes are those of a difference
        links[-1] = fit.by.departures[-1].values - fit.by.departures[0].values
    return [
        trend_sign(link) if slope_power(procedure, own) == 2 and any(names[j] in procedure.signs for j in own) else 1.0
        for own, link in zip(fit.columns, links, strict=True)
    ]


def for_refits(procedure: Procedure, fit: Fit, names: tuple[str, ...]) -> Procedure:
    """A sum keeps its terms and starts from their indices, or the refits' terms could not be matched with them."""
    if not isinstance(procedure, AdditiveSettings):
        return procedure
    terms = terms_of(fit)
    return replace(
        procedure,
        groups=tuple(tuple(names[j] for j in own) for own, _ in terms),
        start=tuple(term.index for _, term in terms),
    )


def with_family_of(sample: Sample, fit: Fit) -> Sample:
    """With the family's parameter as the fit estimated it."""
    if not (sample.family.estimated and isinstance(fit, AdaptiveFit)):
        return sample
    return replace(sample, family=replace(sample.family, parameter=fit.family_parameter))


def _check_linear_terms(screened: ScreenedRows, workers: Workers) -> None:
    """They have no prior, so they must not be collinear. A column of noise stands in for the index."""
    sample, d = screened.sample, screened.sample.X.shape[1]
    noise = np.random.default_rng(0).standard_normal((len(sample.y), 1))
    alone = replace(sample, regressors=replace(sample.regressors, X=noise), names=sample.names[d - 1 :])
    try:
        standardise(replace(screened, sample=alone), workers)
    except CollinearColumns as found:
        found.kept = (*range(d), *(j + d - 1 for j in found.kept[1:]))
        raise


def run(sample: Sample, procedure: Procedure, rng: np.random.Generator, workers: Workers) -> tuple[Fit, ScreenedRows]:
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


def _beside_lost_levels(sample: Sample, fitted: FloatArray, known: BoolArray) -> FloatArray:
    """The linear coefficients: NaN for a level that a resample lacks, and for all dummies if it lacks a baseline."""
    beta, columns = np.full(len(known), np.nan), sample.regressors.linear[sample.counts > 0]
    beta[known] = fitted
    if np.ptp(columns[:, ~known], axis=0).any():
        beta[np.isin(columns, (0, 1)).all(axis=0)] = np.nan
    return beta


def _drawn_whole(strata: IntArray | None, drawn: IntArray, counts: FloatArray) -> bool:
    return strata is not None and nested(strata[counts > 0], drawn[counts > 0] / counts[counts > 0])


def refit(
    procedure: Procedure,
    reaches: list[float],
    sample: Sample,
    drawn: IntArray,
    rng: np.random.Generator,
    workers: Workers,
) -> Refit:
    """The fit to a resample, in which each row occurs `drawn` times. Each term's steepness is taken over its reach."""
    if isinstance(procedure, SplitSettings):  # the paper's procedure takes no weights
        rows = np.repeat(np.arange(len(drawn)), drawn)
        sample = sample.take(rows)
        if isinstance(procedure.learning, np.ndarray):
            procedure = replace(procedure, learning=procedure.learning[rows])
    elif (sets := within_strata(sample)) is not None and _drawn_whole(sets.together, drawn, sample.counts):
        # A stratum that is drawn twice counts double; it is not one stratum with twice the rows.
        times = drawn / np.maximum(sample.counts, 1e-300)
        sample = replace(sample, precision=product(times, sample.precision), sampled=True).normalised()
    else:
        sample = replace(sample, frequency=drawn.astype(float))
    known = np.ones(sample.X.shape[1] + sample.regressors.linear.shape[1], dtype=bool)
    try:
        fit, screened = run(sample, procedure, rng, workers)
        beta = fit.beta
    except CollinearColumns as found:
        known[:] = np.isin(np.arange(len(known)), found.kept)
        if not known[: sample.X.shape[1]].all():
            raise
        fit, screened = run(sample.with_columns(np.flatnonzero(known)), procedure, rng, workers)
        beta = _beside_lost_levels(sample, fit.beta, known[sample.X.shape[1] :])
    terms, X = terms_of(fit), screened.sample.X
    steepness = []
    for (own, term), reach in zip(terms, reaches, strict=True):
        slopes = slopes_over(term.link, (X if len(terms) == 1 else X[:, own]) @ term.index, reach)
        power = slope_power(procedure, own)
        steepness.append(typical_slope(np.average(slopes**power, weights=screened.sample.observations), power))
    if isinstance(fit, AdditiveFit) and fit.by is not None:
        steepness[-1] = group_slope(fit, X, screened.sample.regressors.linear, screened.sample.observations)
    indices = np.concatenate([term.index for _, term in terms])
    if isinstance(fit, RegularizedFit):
        return Refit(np.r_[indices, beta], steepness, fit.selected, fit if known.all() else None)
    return Refit(np.r_[indices, beta], steepness, np.flatnonzero(indices))
