"""The part of the results that gives errors, intervals and tests."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core import options
from .._core.arrays import FloatArray
from .._core.errors import DataError, OptionError, UnsupportedError, call, option
from .._data.columns import numeric_vector
from .._data.layout import refuse_other_labels
from .._fitted.groups import GroupFit
from .._fitted.hypotheses import terms_of_sum, test_of_index, wald_or_score_test
from .._fitted.resampling import refits_of
from .._fitted.shares import shares_with_limits
from .._inference import contrasts, intervals, specification
from .._inference.bootstrap import aligned
from .._inference.restrictions import restrictions
from .._inference.uncertainty import TermErrors
from .._regularized import RegularizedFit
from .._report.answers import BootstrapResults, Influence, PredictionResults, SpecificationTest
from .covariances import chosen_covariance
from .estimate import Estimate

BAND_POINTS = 200
Results = TypeVar("Results", bound="Inference")


def _wald() -> Any:
    from .._report import wald  # statsmodels is slow to import

    return wald


def _band_points(z: Any, errors: TermErrors) -> FloatArray:
    return np.linspace(errors.knots[0], errors.knots[-1], BAND_POINTS) if z is None else numeric_vector("z", z, True)


class Inference(Estimate):
    @property
    def cov_type(self) -> str:
        """The kind of covariance, as in :meth:`SingleIndex.fit`."""
        self._fitted.adaptive("standard errors")
        return self._fitted.covariance.kind

    def get_robustcov_results(
        self: Results, cov_type: str = "HC", *, groups: Any = None, cov_kwds: Any = None, **keywords: Any
    ) -> Results:
        """The same estimate with another covariance; the options are those of :meth:`SingleIndex.fit`.

        As in statsmodels, those of ``cov_kwds`` may also be given directly.
        """
        fitted = self._fitted
        data = fitted.as_data("Another covariance")
        return type(self)(
            fitted.with_covariance(chosen_covariance(data, cov_type, groups, {**(cov_kwds or {}), **keywords})),
            self._make_model,
        )

    def as_slopes(self: Results) -> Results:
        """The same fit, with ``params``, ``bse``, ``conf_int``, ``cov_params`` and tests on the scale of ``slopes``.

        It is what belongs beside a linear model in a table, or in a pooling of imputations.

        Examples
        --------
        >>> import siagg
        >>> results = siagg.SingleIndex.from_formula("ozone ~ temperature + wind", siagg.datasets.load_air()).fit()
        >>> results.as_slopes().params.equals(results.slopes)
        True
        """
        other = copy.copy(self)
        other.__dict__ |= vars(self) | {"_fitted": replace(self._fitted, on_slopes=True)}
        return other

    def cov_params(self) -> Any:
        """The covariance to test ``params`` with: for the index, that of ``slopes`` rescaled as ``index`` is."""
        root, names = self._fitted.reported().root, list(self._fitted.parameter_names)
        return self._frame(root @ root.T, names, names)

    @property
    def bse(self) -> Any:
        """The roots of the diagonal of :meth:`cov_params`."""
        return self._by_parameter(self._fitted.reported().errors)

    @property
    def tvalues(self) -> Any:
        """``params / bse``, with the slopes' signs. They do not depend on any column's unit."""
        return self._by_parameter(self._fitted.coefficients().ratios)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values for each parameter being zero."""
        return self._by_parameter(contrasts.p_values(np.asarray(self.tvalues), self._fitted.df_inference))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Confidence intervals for ``params``: one row each, lower then upper.

        The index's lie within [-1, 1], need not be symmetric, and leave out zero exactly when its test rejects.
        """
        limits = self._fitted.reported().table(alpha).to_numpy()[:, 4:]
        return self._frame(limits, list(self._fitted.parameter_names), None)

    def t_test(self, r_matrix: Any) -> Any:
        """Test restrictions one by one: a matrix R, a pair (R, q), or text such as ``"a = b, c = 0"``.

        A restriction with a constant other than zero is about the unit index.
        """
        coefficients = self._fitted.reported()
        return _wald().one_by_one(
            *coefficients.one_by_one(*restrictions(r_matrix, coefficients.names)), coefficients.df
        )

    def wald_test(self, r_matrix: Any) -> Any:
        """Test restrictions jointly; they are given as for :meth:`t_test`. The statistic and p-value are scalars."""
        coefficients = self._fitted.reported()
        return _wald().jointly(*coefficients.wald(*restrictions(r_matrix, coefficients.names)), coefficients.df)

    def f_test(self, r_matrix: Any) -> Any:
        """:meth:`wald_test` as an F test, whatever the family."""
        coefficients = self._fitted.reported()
        df = coefficients.df if coefficients.df < np.inf else self.df_resid
        return _wald().jointly(*coefficients.wald(*restrictions(r_matrix, coefficients.names)), df)

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: bool = True
    ) -> Any:
        """Test each term's columns jointly. A term that is the whole index gets :meth:`test_index`.

        Each term of a sum gets such a test too, in a row named like ``index(a, b)``, or by its one column.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of (name, matrix), optional
            Further tests of ``matrix @ params = 0``.
        combine_terms : list of str, optional
            For each, also test together all the terms whose names contain it.
        scalar : bool
            The statistics are always scalars.
        """
        if not options.flag("scalar", scalar):
            raise OptionError(f"{option('scalar')} can only be True.")
        columns, names = self._fitted.parameter_columns, self._fitted.parameter_names
        terms = {
            name: np.flatnonzero(np.isin(columns, own)).tolist() for name, own in self._fitted.layout.terms.items()
        }
        chosen = {
            name: members for name, members in terms.items() if len(members) > options.flag("skip_single", skip_single)
        }
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or ():
            chosen[part] = [k for name, members in terms.items() if part in name for k in members]
            if not chosen[part]:
                raise OptionError(f"{option('combine_terms')} has {part!r}, which is in none of {list(terms)}.")
        matrices = {
            name: np.eye(len(names))[members] for name, members in (chosen | terms_of_sum(self._fitted)).items()
        }
        matrices |= {name: restrictions(matrix, names)[0] for name, matrix in extra_constraints or ()}
        tests = {name: wald_or_score_test(self._fitted, matrix) for name, matrix in matrices.items()}
        return _wald().by_term(tests, self._fitted.df_inference)

    def normalize(self, name: str | int, alpha: float = 0.05) -> pd.DataFrame:
        """The index scaled so that one coefficient, given by name or position, is 1.

        The tests are those of ``params``. The limits are Fieller's, and infinite if that coefficient could be zero.
        """
        coefficients, names = self._fitted.single(call("normalize")).coefficients(), self._fitted.layout.index.names
        if isinstance(name, str):
            position = names.index(options.choice("name", name, names))
        else:
            position = options.whole("name", name, 0, len(names) - 1)
        if coefficients.index[position] == 0:
            raise UnsupportedError(f"The coefficient of {names[position]!r} is 0, so it cannot be scaled to 1.")
        return coefficients.normalised(position, alpha)

    def get_shares(self, alpha: float = 0.05) -> pd.DataFrame:
        """:attr:`shares` with confidence limits: ``share``, ``lower``, ``upper``.

        They run from 0 to 1 where the index as a whole has no clear effect.

        Examples
        --------
        >>> import numpy as np, siagg
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(1000, 3))
        >>> y = np.exp(X @ [0.6, 0.2, 0]) + 0.2 * rng.normal(size=1000)
        >>> siagg.SingleIndex(y, X).fit(signs=1).get_shares()["upper"].round(1).tolist()
        [0.8, 0.3, 0.0]
        """
        found = shares_with_limits(self._fitted, alpha)
        return pd.DataFrame(found, list(self._fitted.parameter_names[: len(found)]), ["share", "lower", "upper"])

    def get_prediction(
        self,
        exog: Any = None,
        *,
        exog_linear: Any = None,
        offset: Any = None,
        absorb: Any = None,
        link_by: Any = None,
        weights: Any = None,
    ) -> PredictionResults:
        """Predictions with intervals for the mean and for a new observation.

        ``weights`` are the new observations' ``var_weights``: by default 1, or at the fitted rows their own.
        """
        fitted = self._fitted
        eta_se, df = None, self.nobs if fitted.family.least_squares else np.inf
        regressors, rows = self._new_rows(exog, exog_linear, offset, absorb, link_by)
        size = regressors.size
        if not isinstance(fitted.fit, RegularizedFit):
            eta_se, df = fitted.prediction_errors(regressors), fitted.df_inference
        own = fitted.data("Predicting").trials if exog is None else None
        precision = np.ones(size) if own is None else np.where(own > 0, own, 1.0)
        if weights is not None:
            refuse_other_labels(rows, weights=weights if np.size(weights) > 1 else None)
            precision = numeric_vector("weights", weights)
            if len(precision) not in (1, size) or (precision <= 0).any():
                raise DataError(
                    f"{option('weights')} must be positive: one number, or one for each of the {size} rows."
                )
        dispersion = fitted.dispersion_at(regressors.X)
        return PredictionResults(fitted.family, fitted.predicted(regressors), eta_se, dispersion, precision, df, rows)

    def link_band(
        self, z: Any = None, alpha: float = 0.05, simultaneous: bool = False, *, centred: bool = True, group: Any = None
    ) -> pd.DataFrame:
        """A confidence band for the link: ``z``, ``link``, ``lower``, ``upper``.

        Parameters
        ----------
        z : array_like, optional
            Index values; by default 200 across the data.
        alpha : float
            One less the level.
        simultaneous : bool
            Hold at every ``z`` at once, and not at each alone.
        centred : bool
            Anchor the index at the regressors' means, so that the band does not depend on their origins. With
            False it also carries the error in where the curve lies along ``exog @ index``.
        group : label, optional
            After ``link_by``, the group whose link it is; by default the shared one.
        """
        fitted, flags = self._fitted, (options.flag("simultaneous", simultaneous), options.flag("centred", centred))
        if group is not None:
            groups = GroupFit.of(fitted, option("group"))
            return groups.band(group, None, _band_points(z, groups.errors), alpha, *flags)
        term, errors = fitted.adaptive("a band").term, fitted.errors()
        if fitted.by is not None:  # the shared link's
            errors = fitted.term(0).errors()
        return intervals.link_band(term, errors, _band_points(z, errors.term), alpha, *flags, fitted.df_inference)

    def link_contrast(
        self,
        z: Any = None,
        group: Any = None,
        baseline: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
    ) -> pd.DataFrame:
        """One group's link less a baseline's, with a band that holds at every ``z`` at once; as from :meth:`link_band`.

        The baseline is by default the first group, and of two the ``group`` is the other one. For a GLM the difference
        is on the scale of its link function.

        Examples
        --------
        >>> import numpy as np, siagg
        >>> rng = np.random.default_rng(0)
        >>> X, treated = rng.normal(size=(600, 2)), rng.integers(2, size=600)
        >>> y = X.sum(axis=1) * (1 + treated) + rng.normal(size=600)
        >>> results = siagg.SingleIndex(y, X, link_by=treated).fit()
        >>> (results.link_contrast([-1, 1])["lower"] > 0).tolist()
        [False, True]
        """
        groups = GroupFit.of(self._fitted, call("link_contrast"))
        pair, z = groups.pair(group, baseline), _band_points(z, groups.errors)
        return groups.band(*pair, z, alpha, options.flag("simultaneous", simultaneous))

    def get_influence(self) -> Influence:
        """Each row's leverage, studentised residual and Cook's distance, with the weights of the link held fixed."""
        rows = self._fitted.row_measures()
        return Influence(rows.leverage, rows.studentised, self.df_model, self.df_resid, self._fitted.rows)

    def _test(self, test: Callable[..., specification.Outcome]) -> SpecificationTest:
        if self._fitted.by is not None:
            raise UnsupportedError(
                f"This test is of one link for all rows. Use {call('test_interaction')}, or fit without groups."
            )
        return SpecificationTest(**vars(self._fitted.test(test)))

    def test_index(self) -> SpecificationTest:
        """Does the index matter at all, beside any linear terms? A small p-value says yes."""
        return SpecificationTest(**vars(test_of_index(self._fitted)))

    def test_interaction(self) -> SpecificationTest:
        """Do the groups' links differ by more than a constant? A small p-value says yes."""
        return SpecificationTest(**vars(GroupFit.of(self._fitted, call("test_interaction")).test()))

    def test_linearity(self) -> SpecificationTest:
        """Would a linear model (for other families, a GLM) do? A small p-value says no."""
        return self._test(specification.linearity)

    def test_single_index(self) -> SpecificationTest:
        """Is one index enough? A small p-value says no.

        The test is of the model, so after ``fit_split`` it uses the residuals of the default procedure.
        """
        return self._test(specification.single_index)

    @options.none_is_default
    def bootstrap(
        self, reps: int = 200, *, seed: options.Seed = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> BootstrapResults:
        """Refit on resampled rows (or clusters), the search included.

        The refits run through joblib: ``n_jobs`` and the active backend decide where, and change no number.
        """
        fitted = self._fitted
        reps, rng = options.whole("reps", reps, 2, 10**7), options.generator(seed)
        found = refits_of(fitted, reps, rng, options.jobs(n_jobs), options.progress(progress))
        terms = [(term.columns, term.index) for term in fitted.fit.terms]
        scales = [own.value for own in fitted.scales_from_rows()]  # as the refits' are, whenever the model was saved
        *refits, frequency = aligned(found, fitted.data("bootstrap()"), terms, scales)
        if fitted.separation is not None:  # the refits agree only on where the climb toward infinity stopped
            for each in refits:
                each[:, np.isin(fitted.parameter_columns, fitted.separation.columns)] = np.nan
        refits = [refits[1] * fitted.slope_factors()] * 2 if fitted.on_slopes else refits
        params, rescaled = (self._frame(part, None, list(fitted.parameter_names)) for part in refits)
        return BootstrapResults(params, rescaled, self._by_parameter(frequency))
