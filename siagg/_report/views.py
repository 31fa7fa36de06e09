"""The numbers behind the plots of the link, the slopes, the effects and the residuals."""

import re
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._adaptive import AdaptiveFit
from .._core.arrays import FloatArray, spread_rows
from .._core.errors import DataError, OptionError, UnsupportedError, option
from .._core.matrices import as_dense, is_sparse
from .._data.sample import Sample
from .._fitted.model import FittedModel
from .._fitted.risk import concordance, risk_groups
from .._inference.goodness import residuals
from .._inference.intervals import link_band
from .panels import Line, Panel, compression, far_rows, joined, window, with_band_cut

# More points than this only darken a picture.
MOST_POINTS, MOST_TICKS = 5000, 500
CURVE_POINTS = 300
NAMED_TERMS, NAMED_COLUMNS = 4, 20
# Of a sparse table, only so many columns are searched for a bend across the index.
MOST_ACROSS = 50


def group_means(x: FloatArray, y: FloatArray, weight: FloatArray, groups: int) -> tuple[FloatArray, FloatArray]:
    """Weighted means of x and y in groups of about equal size along x."""
    group = np.searchsorted(np.quantile(x[spread_rows(len(x), 50_000)], np.linspace(0, 1, groups + 1)[1:-1]), x)
    total = np.bincount(group, weight)
    means = [np.bincount(group, weight * values)[total > 0] / total[total > 0] for values in (x, y)]
    return means[0], means[1]


def weighted_rows(sample: Sample) -> Sample:
    return sample if sample.weight is None else sample.take(sample.weight > 0)


def index_label(fitted: FittedModel) -> str:
    if list(fitted.fit.term.index) == [1]:
        return fitted.layout.index.names[0]
    terms = [f"{c:+.3g} {name}" for c, name in zip(fitted.fit.term.index, fitted.layout.index.names, strict=True)]
    if len(terms) > NAMED_TERMS:
        return f"index of {len(terms)} regressors"
    return "index: " + " ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ ")


def rug(values: FloatArray) -> FloatArray:
    return np.asarray(np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), MOST_TICKS)).astype(int)])


def _link_line(fitted: FittedModel, low: float, high: float) -> Line:
    fit, z = fitted.fit, np.linspace(low, high, CURVE_POINTS)
    if not (isinstance(fit, AdaptiveFit) and fitted.has_errors):
        return Line(z, fit.term.link(z), "link")
    bands = [link_band(fit.term, fitted.errors(), z, 0.05, whole, True, fitted.df_inference) for whole in (False, True)]
    return Line(z, fit.term.link(z), "link", *(band[end].to_numpy() for band in bands for end in ("lower", "upper")))


def _link_with_rows(fitted: FittedModel) -> tuple[Line, Sample | None, int]:
    """The link over the bulk of the rows, those rows, and how many others there are."""
    fit = fitted.fit
    if fitted.sample is None:
        return (
            _link_line(fitted, *window(fit.term.curve.knots if isinstance(fit, AdaptiveFit) else fit.index_values)),
            None,
            0,
        )
    sample = weighted_rows(fitted.sample)
    z = sample.X @ fit.term.index
    low, high = window(z)
    near = (low <= z) & (z <= high)
    if sample.time is None and (sets := sample.regressors.strata) is not None:  # a matched set needs all of its rows
        near = near if near.all() else ~np.isin(sets, sets[~near])
    return _link_line(fitted, low, high), sample if near.all() else sample.take(near), int((~near).sum())


def _on_link_scale(fitted: FittedModel, line: Line, sample: Sample | None) -> Panel:
    """The points are partial residuals. A GLM's are averaged, since single ones are far too noisy to read."""
    family, fit, label = fitted.family, fitted.fit, fitted.layout.response
    label = label if family.additive else f"{family.link.name} {family.describe(label)}"
    if len(fit.beta) or fitted.layout.has_offset or fitted.layout.offsets.kept:
        label += ", less the " + ("linear terms" if len(fit.beta) else "offset")
    label += ", within levels" * bool(fitted.layout.absorbed)
    panel = Panel("", index_label(fitted), label, [line])
    if sample is None:
        return panel
    z, eta = sample.X @ fit.term.index, fitted.fitted_predictor(sample)
    _, residual, weight = family.working(sample.y, eta)
    if not family.additive:
        x, residual = group_means(
            z, residual, weight * (1 if sample.weight is None else sample.weight), point_count(len(z))
        )
        return replace(panel, x=x, y=fit.term.link(x) + residual, rug=rug(z), note="points: group means")
    shown = spread_rows(len(z), MOST_POINTS)
    y = (fit.term.link(z) + residual)[shown]
    note = f"{len(y):,} of {len(z):,} rows shown" if len(y) < len(z) else ""
    return replace(panel, x=z[shown], y=y, rug=rug(z), note=note, compression=compression(y))


def point_count(rows: int) -> int:
    return int(np.clip(np.sqrt(rows), 5, 80))


def _on_response_scale(fitted: FittedModel, line: Line, sample: Sample | None) -> Panel:
    """The mean response, with any linear terms and offset at their means."""
    fit, to_mean, label = fitted.fit, fitted.family.link.mean, fitted.family.describe(fitted.layout.response)
    shift = 0.0
    if len(fit.beta):
        shift += float(
            (
                fitted.errors().linear_centre
                if fitted.has_errors
                else fitted.data("This plot").regressors.linear.mean(axis=0)
            )
            @ fit.beta
        )
    if sample is not None and sample.regressors.offset is not None:
        shift += float(sample.regressors.offset.mean())
    if len(fit.beta) or fitted.layout.has_offset or fitted.layout.offsets.kept:
        label += ", at typical " + ("linear terms" if len(fit.beta) else "offset")
    heights = {
        name: to_mean(y + shift) for name, y in vars(line).items() if name not in ("x", "label") and y is not None
    }
    panel = Panel("", index_label(fitted), label, [replace(line, **heights)])  # type: ignore[arg-type]
    if sample is None:
        return panel
    z, eta = sample.X @ fit.term.index, fitted.fitted_predictor(sample)
    at_typical, weight = fit.term.link(z) + shift, np.ones(len(z)) if sample.weight is None else sample.weight
    # Each row's residual is carried over to the typical row, in proportion to how fast the mean moves at each.
    rate = fitted.family.link.slope(eta) / fitted.family.link.slope(at_typical)
    x, y = group_means(z, to_mean(at_typical) + (sample.y - to_mean(eta)) / rate, weight * rate, point_count(len(z)))
    scale = compression(np.r_[y, heights["y"]])
    return replace(panel, x=x, y=y, rug=rug(z), note="points: group means", compression=scale)


def scales(fitted: FittedModel, asked: str | None) -> list[str]:
    return [asked] if asked else ["link"] if fitted.family.additive else ["link", "response"]


def link(fitted: FittedModel, scale: str | None) -> list[Panel]:
    """The link's panels, on one `scale` or by default on each that differs.

    A sum has a panel for each term, on the link's scale.
    """
    if fitted.is_sum:
        if scale == "response":
            raise UnsupportedError(
                "The terms of a sum add up on the link's scale only. Plot an effect for the response's."
            )
        panels = [link(term, "link")[0] for term in fitted.shared_terms()]
        return [replace(panel, title=f"Term {k + 1}", y_label="partial residual") for k, panel in enumerate(panels)]
    line, sample, hidden = _link_with_rows(fitted)
    on_scale = {"link": _on_link_scale, "response": _on_response_scale}
    panels = [with_band_cut(on_scale[each](fitted, line, sample)) for each in scales(fitted, scale)]
    return [replace(panel, note=joined(panel.note, far_rows(hidden))) for panel in panels]


def quantiles(fits: list[FittedModel]) -> list[Panel]:
    """The panel of several quantiles' links, along the index of the one nearest the median."""
    samples = [weighted_rows(fitted.single("This plot").data("This plot")) for fitted in fits]
    if not fits or any(fitted.family.parameter_name != "quantile" for fitted in fits):
        raise OptionError(f"Every fit must be of a {option('quantile')}.")
    if any(not np.array_equal(sample.y, samples[0].y) for sample in samples):
        raise DataError("The quantiles must be of one response, at the same rows.")
    levels = np.array([fitted.family.parameter for fitted in fits])
    middle = int(np.abs(levels - 0.5).argmin())
    z = samples[middle].X @ fits[middle].fit.term.index
    grid, lines = np.linspace(*window(z), CURVE_POINTS), []
    near = np.flatnonzero((grid[0] <= z) & (z <= grid[-1]))
    shown, note = near[spread_rows(len(near), MOST_POINTS)], joined("lines: quantiles", far_rows(len(z) - len(near)))
    for k in np.argsort(-levels):
        own, link = samples[k].X @ fits[k].fit.term.index, fits[k].fit.term.link
        rest = fits[k].predictor(samples[k].regressors) - link(own)
        at_grid = [np.polyval(np.polyfit(z, part, 1), grid) for part in (own, rest)]
        lines.append(Line(grid, link(at_grid[0]) + at_grid[1], f"{levels[k]:g}"))
    y, label = samples[0].y[shown], fits[0].layout.response
    return [Panel("", index_label(fits[middle]), label, lines, z[shown], y, compression=compression(y), note=note)]


def slopes(fitted: FittedModel) -> list[Panel]:
    """Each slope is multiplied by its column's standard deviation, or columns in small units would vanish."""
    table = fitted.coefficients().as_slopes().table(0.05).to_numpy()[:, [0, 4, 5]]
    label = "slope, with its 95% interval"
    if fitted.sample is not None:
        rows = weighted_rows(fitted.sample).regressors
        table, label = (
            table * np.r_[rows.X.std(axis=0), rows.linear.std(axis=0)][fitted.parameter_columns, None],
            "slope × standard deviation",
        )
    d, place = len(table) - len(fitted.fit.beta), np.arange(len(table), dtype=float)
    parts = {"index": slice(d), "linear terms": slice(d, None)}
    lines = [Line(place[k], table[k, 0], name, *table[k, 1:].T) for name, k in parts.items() if len(place[k])]
    return [Panel("", "", label, lines, reference=(0.0, 0.0), levels=list(fitted.parameter_names), sideways=True)]


def coefficients(fitted: FittedModel) -> list[Panel]:
    """Against the number in each column's name, if those rise as wavelengths do; otherwise against its position."""
    names, values = fitted.layout.index.names, fitted.single("This plot").standardised_slopes()
    found = [re.search(r"\d+(\.\d+)?(?=\D*$)", name) for name in names]
    numbers = np.array([float(match[0]) if match else np.nan for match in found])
    x = numbers if np.all(np.diff(numbers) > 0) and np.isfinite(numbers).all() else np.arange(1.0, len(names) + 1)
    label = "slope" if fitted.sample is None else "slope × standard deviation"
    if len(names) <= NAMED_COLUMNS:
        line = Line(np.arange(len(names), dtype=float), values)
        return [Panel("", "", label, [line], reference=(0.0, 0.0), levels=list(names), sideways=True)]
    return [Panel("", f"column, from {names[0]} to {names[-1]}", label, [Line(x, values)], reference=(0.0, 0.0))]


def _across(X: FloatArray, z: FloatArray, residual: FloatArray) -> FloatArray:
    """The combination of the regressors, uncorrelated with the index, along which the residuals bend most."""
    X, z = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-300), z - z.mean()
    left, singular, _ = np.linalg.svd(X - np.outer(z, z @ X / (z @ z)), full_matrices=False)
    left = left[:, singular > 1e-6 * np.sqrt(len(z))]
    if left.shape[1] == 0:
        return np.arange(len(z), dtype=float)
    values, axes = np.linalg.eigh((left.T * residual) @ left)
    return np.asarray(left @ axes[:, np.abs(values).argmax()] * np.sqrt(len(z)))


def _trend(x: FloatArray, y: FloatArray) -> Line:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    # With no robustness steps it is a local mean, which is what should be zero.
    with np.errstate(all="ignore"):
        return Line(*lowess(y, x, frac=0.5, it=0, delta=np.ptp(x) / 100).T)


def diagnostics(fitted: FittedModel) -> list[Panel]:
    """The panels of the residuals' diagnostics."""
    sample = weighted_rows(fitted.data("The diagnostic plot"))
    shown, name = spread_rows(len(sample.y), MOST_POINTS), "Pearson residual"
    sample, eta = sample.take(shown), fitted.fitted_predictor(sample)[shown]  # a matched set needs all of its rows
    z = fitted.predictor(sample.regressors) if fitted.is_sum else sample.X @ fitted.fit.term.index
    residual = residuals(sample, eta, "pearson") / np.sqrt(fitted.goodness().scale or 1.0)
    if not fitted.family.models_mean:
        name, residual = "score residual", fitted.family.score(sample.y, eta)

    def panel(title: str, x_label: str, y_label: str, x: FloatArray, y: FloatArray, *reference: float) -> Panel:
        (low, high), all_x = window(x), x
        x = x if reference[1] else x.clip(low, high)  # their residuals matter, and how far out they lie does not
        return Panel(
            title,
            x_label,
            y_label,
            [_trend(x, y)],
            x,
            y,
            note=far_rows(int((x != all_x).sum()), "at the edge"),
            reference=(reference[0], reference[1]),
            compression=None if reference[1] else compression(y),
        )

    if fitted.family.least_squares:
        quantiles = ndtri((np.arange(len(z)) + 0.5) / len(z))
        third = Panel("Normal quantiles", "expected", name, [], quantiles, np.sort(residual), reference=(0, 1))
    elif fitted.family.models_mean:
        third = panel("Calibration", "fitted mean", "observed", fitted.family.link.mean(eta), sample.y, 0, 1)
    else:
        third = panel("Along the fit", "predictor", name, fitted.predictor(sample.regressors), residual, 0, 0)
    leading = np.argsort(-np.abs(fitted.standardised_slopes()))[:MOST_ACROSS] if is_sparse(sample.X) else slice(None)
    across = "the most curved direction across the index" if sample.X.shape[1] > 1 else "row"
    along = "predictor" if fitted.is_sum else "index"
    spread = np.sqrt(np.abs(residual))
    return [
        panel("Along the index", along, name, z, residual, 0, 0),
        panel("Spread", along, f"sqrt |{name}|", z, spread, float(spread.mean()), 0),
        third,
        panel("Across the index", across, name, _across(as_dense(sample.X[:, leading]), z, residual), residual, 0, 0),
    ]


def calibration(fitted: FittedModel) -> list[Panel]:
    """The panel of observed against predicted risks."""
    predicted, observed, lower, upper = risk_groups(fitted)
    note = f"area under the ROC curve: {concordance(fitted):.3f}"
    line = Line(predicted, observed, "", lower, upper)
    return [Panel("", "predicted risk", "observed share", [line], predicted, observed, reference=(0, 1), note=note)]
