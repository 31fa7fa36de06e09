"""SingleIndex: the model, and the procedures that fit it."""

import builtins
import inspect
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from .._additive import AdditiveSettings
from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import OptionError, UnsupportedError, call, option
from .._core.matrices import is_sparse
from .._data import intake
from .._data.absorbing import absorbed_terms, with_fixed_effects
from .._data.frames import from_formula, with_label_columns
from .._data.link_groups import with_groups
from .._data.special_terms import CLUSTERS
from .._data.stratifying import strata_columns, with_clusters, with_strata
from .._data.survival_terms import SurvivalTerms
from .._families import as_family
from .._fitted import procedures
from .._fitted.cautions import warn_about
from .._fitted.fitting import fitted_model
from .._inference.dependence import Covariance
from .._kernels.parallel import Workers
from . import on_dask
from .covariances import chosen_covariance
from .results import SingleIndexResults
from .structure import Structure, chosen_signs

ONLY_FIT = ("monotone", "signs", "cov_type", "groups", "cov_kwds")
ONLY_SPLIT = ("radius", "degree", "sigma", "bound", "learning", "splits", "step", "preselect", "rescale")
MODEL_HINTS = {
    "indices": "Use AdditiveIndex for several.",
    "weights": f"Use {option('var_weights')} for precisions, {option('freq_weights')} for counts of repeated rows, "
    f"or {option('prob_weights')} for sampling weights.",
    "exposure": f"Pass its logarithm as {option('offset')}.",
    "cluster": CLUSTERS,
    "vcov": f"Use {option('cov_type')}. {CLUSTERS}",
    "fixef": f"Fixed effects go in the model's {option('absorb')}.",
    **dict.fromkeys(("cov_type", "groups", "cov_kwds", "monotone", "signs"), f"It belongs to {call('fit')}."),
}
FIT_HINTS = {name: MODEL_HINTS[name] for name in ("cluster", "vcov", "fixef")} | dict.fromkeys(
    ("family", "quantile", "absorb", "offset", "strata", "link_by"), "It belongs to the model, beside the data."
)


def _belonging(names: Sequence[str], method: str) -> dict[str, str]:
    return dict.fromkeys(names, f"It belongs to {call(method)}.")


def caller_scope() -> Mapping[str, Any]:
    """The names that are visible where the function that calls this one was called."""
    here = inspect.currentframe()
    caller = here and here.f_back and here.f_back.f_back
    return ChainMap(*([dict(caller.f_locals), caller.f_globals] if caller else []), vars(builtins))


def _drops(missing: Any, default: str) -> bool:
    return options.choice("missing", default if missing is None else missing, ["raise", "drop"]) == "drop"


class SingleIndex:
    """The model ``g(E[y]) = f(exog @ index) + exog_linear @ beta + offset``, with ``f`` and ``index`` unknown.

    The data may be Dask collections, which :meth:`fit` reads where they lie.

    Parameters
    ----------
    endog : array_like
        The response. A binomial one is 0/1, booleans, a two-level factor, or proportions.
    exog : array_like
        The regressors of the index, with no constant: the link absorbs it. They may be a SciPy sparse matrix, or a
        frame of sparse columns, which :meth:`fit_regularized` keeps sparse.
    exog_linear : array_like, optional
        Regressors that enter linearly.
    family : str or statsmodels family, optional
        ``"gaussian"`` (the default), ``"binomial"``, ``"poisson"``, ``"quasibinomial"``, ``"quasipoisson"``,
        ``"negative_binomial"``, ``"gamma"``, ``"tweedie"`` or ``"cox"``. By name, the negative binomial's alpha and
        Tweedie's power are estimated. A statsmodels object keeps its own, and its link: probit or cloglog for the
        binomial, log for the Gaussian, and inverse for the gamma.
    quantile : float, optional
        Fit this conditional quantile, and not the mean. The median resists outliers.
    status : array_like, optional
        With ``"cox"``, whose response is a time: whether it is an event's or censored, as true and false, 1 and 0, or
        2 and 1.
    entry : array_like, optional
        With ``"cox"``, the time after which each row is at risk. A person whose regressors change has a row for each
        spell.
    strata : array_like, optional
        With ``"cox"``, labels that each have a baseline hazard of their own. With ``"binomial"``, matched sets, which
        are fitted by the conditional likelihood.
    absorb : array_like, optional
        Labels of fixed effects, a column for each set. For Gaussian and Poisson responses.
    link_by : array_like, optional
        Labels of 2 to 20 groups, which share the index and each have a link. Their dummies join the linear terms.
    offset : array_like, optional
        A known term of the predictor.
    freq_weights : array_like, optional
        How many times each row was observed.
    var_weights : array_like, optional
        Each row's precision; for proportions, the number of trials.
    prob_weights : array_like, optional
        Sampling weights. Their scale does not matter.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.

    Examples
    --------
    >>> import numpy as np, siagg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2))
    >>> y = np.sin(2 * X @ [0.6, 0.8]) + 0.1 * rng.normal(size=500)
    >>> siagg.SingleIndex(y, X).fit().index.round(1)
    array([0.6, 0.8])
    """

    _results: ClassVar[type[SingleIndexResults]] = SingleIndexResults
    _structure: Structure | None = None  # of a sum of terms
    _lazy: on_dask.LazyRows | None = None  # on Dask, where `_data` is a subsample

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        exog_linear: Any = None,
        family: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        prob_weights: Any = None,
        quantile: float | None = None,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        absorb: Any = None,
        link_by: Any = None,
        missing: str = "raise",
        **unknown: Any,
    ) -> None:
        options.refuse_unknown(unknown, SingleIndex.__init__, MODEL_HINTS)
        per_row = {"offset": offset, "freq_weights": freq_weights, "var_weights": var_weights}
        per_row |= {"prob_weights": prob_weights, "status": status, "entry": entry}
        drop = _drops(missing, "raise")
        if on_dask.any_lazy(endog, exog, exog_linear, *per_row.values()):
            on_dask.refuse_labels(strata=strata, link_by=link_by)
            self._data, self._lazy = on_dask.lazy_arrays(
                endog, exog, exog_linear, per_row, as_family(family, quantile), absorb, drop
            )
            return
        data = intake.from_arrays(endog, exog, exog_linear, per_row, as_family(family, quantile), drop)
        self._data = with_groups(with_strata(with_fixed_effects(data, absorb, drop), strata, drop), link_by, drop)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        linear: str | None = None,
        family: Any = None,
        offset: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        prob_weights: Any = None,
        quantile: float | None = None,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        absorb: Any = None,
        link_by: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> "SingleIndex":
        """The model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ a + np.log(b) + C(c)"``. A dot stands for every column not used otherwise, and
            ``offset(x)`` is a known term. ``C(y, levels=["no", "yes"])`` as a binomial response makes the second level
            the event. As for R's coxph, the response may be ``Surv(time, status)`` or ``Surv(start, stop, status)``,
            and ``strata(site)`` and ``cluster(id)`` may be added to the terms.

            ``lags(x, last, first=0, time=, groups=)`` is the history of ``x``, with weights that are smooth in the lag.
            Without ``time``, rows are consecutive. ``lags(a, b, c)`` and ``lags(M)`` take columns or a matrix that
            hold each row's own history.
        data : DataFrame or dict
            The columns.
        linear : str, optional
            A formula's right side, whose terms enter linearly.
        absorb : str or array_like, optional
            Sets of fixed effects, such as ``"firm + year"`` or ``"region:year"``.
        family, quantile, status, entry, strata, link_by, offset, freq_weights, var_weights, prob_weights, missing
            As for :class:`SingleIndex`. What has a value for each row may also be the name of a column, and a status
            an expression such as ``"vital == 'dead'"``.
        """
        scope = unknown.pop("_scope", None) or caller_scope()
        options.refuse_unknown(unknown, SingleIndex.from_formula, MODEL_HINTS)
        per_row = {"offset": offset, "freq_weights": freq_weights, "var_weights": var_weights}
        per_row |= {"prob_weights": prob_weights, "status": status, "entry": entry}
        special = SurvivalTerms.of(formula, linear, scope)
        per_row = special.options(per_row | {"strata": strata})
        strata, family = per_row.pop("strata"), "cox" if special.timed and family is None else family
        if special.timed and not as_family(family).timed:
            raise OptionError(f"A Surv() response is fitted by Cox's model: leave out {option('family')}.")
        drop, labels = _drops(missing, "drop"), [name for term in absorbed_terms(absorb) for name in term]
        labels += strata_columns(strata) + special.variables
        if on_dask.any_lazy(data):
            on_dask.refuse_labels(strata=strata, cluster=special.clusters or None, link_by=link_by)
            pilot, rows = on_dask.lazy_formula(
                formula, data, linear, per_row, as_family(family, quantile), absorb, drop, scope
            )
            model = cls._of(pilot)
            model._lazy = rows
            return model
        read = from_formula(formula, data, linear, per_row, as_family(family, quantile), drop, scope, labels, link_by)
        read, encoders = with_label_columns(read, special.strata, scope)
        read = replace(read, layout=replace(read.layout, strata_encoders=encoders))
        read = with_clusters(with_label_columns(read, special.clusters, scope)[0], special.clusters, drop)
        return cls._of(with_strata(with_fixed_effects(read, absorb, drop), strata, drop))

    @classmethod
    def _of(cls, data: intake.Data) -> "SingleIndex":
        model = cls.__new__(cls)
        model._data = data
        return model

    @property
    def _in_memory(self) -> intake.Data:
        if self._lazy is not None:
            raise UnsupportedError("The rows are on Dask, and the model does not hold them.")
        return self._data

    @property
    def endog(self) -> FloatArray:
        """The response at the fitted rows, read-only."""
        sample = self._in_memory.sample
        return np.broadcast_to(sample.y if sample.time is None else sample.time, sample.y.shape)

    @property
    def exog(self) -> FloatArray:
        """The index's columns at the fitted rows: read-only, or a copy if they are sparse."""
        X = self._in_memory.sample.X
        return X.copy() if is_sparse(X) else np.broadcast_to(X, X.shape)

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._data.layout.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the index's columns."""
        return list(self._data.layout.index.names)

    @property
    def data(self) -> Any:
        """The names of the response and of every parameter, where statsmodels' tables look for them."""
        names = list(self._data.layout.names)
        return SimpleNamespace(ynames=self.endog_names, xnames=names, param_names=names)

    @options.none_is_default
    def fit(
        self,
        *,
        smoothness: float | Sequence[float] | None = None,
        temperature: float | None = None,
        monotone: bool = False,
        signs: Any = None,
        cov_type: str = "HC",
        groups: Any = None,
        cov_kwds: dict[str, Any] | None = None,
        seed: options.Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> SingleIndexResults:
        """Fit by the default procedure, which needs no tuning.

        Parameters
        ----------
        smoothness : float or sequence, optional
            The grid of Hölder exponents, up to 6. The default is 1, 2, 3, 4, 6.
        temperature : float, optional
            For a response of unit variance; ``math.inf`` keeps only the best weak estimator. The default is 0.35 over
            the noise variance.
        monotone : bool
            Make the link non-decreasing along the index. A sum's one-column term may rise or fall.
        signs : 1, -1 or dict, optional
            The sign of every coefficient of the index, or of some columns' or terms'. The link may then fall,
            unless it is ``monotone``: then these are the signs of the effects.
        cov_type : {"HC", "classical", "cluster", "HAC", "HC0", "HC1", "HC2", "HC3"}
            Standard errors that are robust to varying noise, that take it as constant, that allow for ``groups``, or
            for correlation between nearby rows. "HC" is "HC3", except that it treats fixed effects as "HC2" does.
            Every kind also includes the choice of the link and the direction, from refits to halves of the rows.
        groups : array_like, str or list of str, optional
            With ``cov_type="cluster"``: one or two columns of clusters, or their names in a formula's data. Noise
            that clusters share also makes the link smoother.
        cov_kwds : dict, optional
            As in statsmodels: ``groups``, ``maxlags`` and ``use_correction``. "HAC" also takes each row's ``time``, so
            that the rows' order does not matter, and a panel's units as ``groups``. For a survey, "cluster" takes
            its ``strata``, the sampling units within them as ``groups``, and an ``fpc``: each stratum's number of units
            in the population, or the share of them that was drawn.
        seed : int or Generator
            For the search's random directions and subsamples.
        n_jobs : int, optional
            Threads, for the fit and for its errors and tests. By default every core, or ``OMP_NUM_THREADS`` if that
            is fewer. It changes no number.
        progress : bool, optional
            Show a bar. By default one appears after two seconds, in a terminal or notebook.
        """
        hints = FIT_HINTS | _belonging(ONLY_SPLIT, "fit_split") | _belonging(["prior"], "fit_regularized")
        options.refuse_unknown(unknown, SingleIndex.fit, hints)
        link = procedures.adaptive_settings(smoothness, temperature, monotone)
        settings: procedures.Procedure = link
        by = self._data.layout.by
        if by is not None and link.monotone:
            raise OptionError(
                f"{option('monotone')} cannot go with a link for each group ({option('link_by')} or `by`)."
            )
        if signs is not None or self._structure is not None or by is not None:
            shape, held = (
                self._structure or Structure(1, ()),
                {} if signs is None else chosen_signs(signs, self._data.layout),
            )
            settings = AdditiveSettings(link, shape.count, shape.groups, held, self._structure is not None)
            settings = replace(settings, by=by.dummies) if by else settings
        if clusters := list(self._data.layout.clusters):
            if cov_type not in ("HC", "cluster") or groups is not None or "groups" in (cov_kwds or {}):
                raise OptionError(f"The formula's cluster() sets {option('cov_type')} and {option('groups')} already.")
            cov_type, groups = "cluster", clusters
        if self._lazy is not None:
            on_dask.check_fit(settings, cov_type, cov_kwds)
            groups, rng = (cov_kwds or {}).get("groups", groups), options.generator(seed)
            with Workers(options.jobs(n_jobs), options.progress(progress)) as workers:
                fitted = on_dask.fitted_lazily(self._lazy, link, cov_type, groups, rng, workers)
            return on_dask.LazyResults(fitted, self._of, self._lazy)
        return self._run(settings, chosen_covariance(self._data, cov_type, groups, cov_kwds), seed, n_jobs, progress)

    @options.none_is_default
    def fit_regularized(
        self,
        *,
        prior: str = "auto",
        smoothness: float | Sequence[float] | None = None,
        temperature: float | None = None,
        monotone: bool = False,
        seed: options.Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> SingleIndexResults:
        """Fit with a prior on the index, for columns that are collinear, mostly idle, sparse, or more than the rows.

        Held-out rows weigh the priors and their strengths, so there is nothing to tune. Linear terms are not
        penalised. Shrunken coefficients have no honest standard errors: the results give effects, and intervals
        for new observations. :meth:`~SingleIndexResults.bootstrap` tells how often each column is selected.

        Parameters
        ----------
        prior : {"auto", "ridge", "sparse"}
            Under "sparse" all but a few coefficients are exactly zero. "auto" weighs both priors and none.
        smoothness, temperature, monotone, seed, n_jobs, progress
            As for :meth:`fit`; the seed draws the folds.

        Examples
        --------
        >>> import numpy as np, siagg
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(150, 200))
        >>> y = (X[:, 3] - X[:, 7]) ** 2 + 0.3 * rng.normal(size=150)
        >>> siagg.SingleIndex(y, X).fit_regularized().selected
        array([3, 7])
        """
        no_errors = dict.fromkeys(("cov_type", "groups", "cov_kwds"), "Shrunken coefficients have no standard errors.")
        options.refuse_unknown(
            unknown,
            SingleIndex.fit_regularized,
            no_errors | _belonging(["signs"], "fit") | _belonging(ONLY_SPLIT, "fit_split"),
        )
        link = procedures.adaptive_settings(smoothness, temperature, monotone)
        settings = procedures.regularized_settings(self._data.sample, prior, link)
        return self._run(settings, Covariance("none"), seed, n_jobs, progress)

    @options.none_is_default
    def fit_split(
        self,
        *,
        temperature: float | str | Sequence[float] = "cv",
        smoothness: float | str | Sequence[float] = (1, 2, 3, 4),
        radius: float | Sequence[float] = (0.1, 0.5, 1, 1.5),
        degree: int = 5,
        sigma: float | None = None,
        bound: float | None = None,
        learning: Any = 0.25,
        splits: int = 1,
        step: float | None = None,
        preselect: bool = True,
        rescale: bool = True,
        seed: options.Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> SingleIndexResults:
        """Fit by the procedure of Gaïffas and Lecué (2007), with their settings as defaults.

        Parameters
        ----------
        temperature : float, "cv" or sequence
            A fixed one, ``math.inf`` for ERM, or a grid to choose from by leave-one-out; "cv" is 0.1, 0.2, ..., 5.
        smoothness : float, sequence or "theory"
            The grid of Hölder exponents; "theory" runs from 1 to ``degree + 1`` in steps of ``1 / log n``.
        radius : float or sequence
            The grid of Hölder radii.
        degree : int
            Of the local polynomials, up to 10.
        sigma : float, optional
            The noise's standard deviation, in the response's units. By default :meth:`fit` estimates it.
        bound : float, optional
            Weak estimators are truncated to ``[-bound, bound]``. By default, at the response's farthest value.
        learning : float or boolean mask
            The share of the rows, or the very rows, that weigh the weak estimators.
        splits : int
            Average over this many random splits.
        step : float, optional
            The lattice's final step; by default ``(n log n) ** -0.5``.
        preselect : bool
            Refine the lattice around the best direction; False aggregates all of it.
        rescale : bool
            Work with ``exog`` in [-1, 1] and a standardised response, which the grids presume.
        seed, n_jobs, progress
            As for :meth:`fit`; the seed draws the splits.
        """
        options.refuse_unknown(
            unknown, SingleIndex.fit_split, _belonging(ONLY_FIT, "fit") | _belonging(["prior"], "fit_regularized")
        )
        settings = procedures.split_settings(
            self._data,
            temperature=temperature,
            smoothness=smoothness,
            radius=radius,
            degree=degree,
            sigma=sigma,
            bound=bound,
            learning=learning,
            splits=splits,
            step=step,
            preselect=preselect,
            rescale=rescale,
        )
        return self._run(settings, Covariance("none"), seed, n_jobs, progress)

    def _run(
        self, procedure: procedures.Procedure, covariance: Covariance, seed: Any, n_jobs: Any, progress: Any
    ) -> SingleIndexResults:
        """Fit by a procedure, warn of what it found, and wrap it as results."""
        if self._lazy is not None:
            on_dask.check_fit(procedure, None, None)
        if self._data.layout.by is not None and not isinstance(procedure, AdditiveSettings):
            raise OptionError(f"{option('link_by')} is for {call('fit')} only.")
        if self._data.layout.clusters and covariance.kind == "none":
            raise OptionError(f"The formula's cluster() is for standard errors, which only {call('fit')} gives.")
        if self._data.layout.histories and covariance.kind == "none":
            raise OptionError(f"The formula's lags() is for {call('fit')} only, which makes its weights smooth.")
        rng = options.generator(seed)
        with Workers(options.jobs(n_jobs), options.progress(progress)) as workers:
            fitted, screened = fitted_model(self._data, procedure, covariance, rng, workers)
        warn_about(self._data, fitted, screened)
        return self._results(fitted, self._of)
