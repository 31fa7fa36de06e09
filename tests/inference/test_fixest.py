"""Fixed effects, beside the figures of the real fixest. fixest/figures.R made them."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import siagg

FOLDER = Path(__file__).with_name("fixest")
ROWS, FIGURES = (pd.read_csv(FOLDER / name) for name in ("rows.csv", "figures.csv"))
SERIAL = {
    "series": {"time": "day", "maxlags": 3},
    "panel": {"time": "year", "groups": "worker", "maxlags": 2},
    "summed": {"time": "firm", "maxlags": 1},
}


@cache
def fitted(model, absorb):
    options = {"gaussian": {}, "weighted": {"var_weights": "weight"}, "poisson": {"family": "poisson"}}[model]
    response = "count" if model == "poisson" else "y"
    return siagg.SingleIndex.from_formula(f"{response} ~ a + b | w", ROWS, absorb=absorb, **options).fit()


def with_covariance(results, covariance):
    if covariance in SERIAL:
        return results.get_robustcov_results("HAC", cov_kwds=SERIAL[covariance])
    return results.get_robustcov_results("cluster", groups=covariance.split())


@pytest.mark.slow
@pytest.mark.parametrize("design", list(FIGURES.index), ids=list(FIGURES.iloc[:, :3].agg(", ".join, axis=1)))
@pytest.mark.large
def test_slopes_and_errors_agree(design):
    theirs = FIGURES.loc[design]
    ours = with_covariance(fitted(theirs.model, theirs.absorb), theirs.covariance).as_slopes()
    errors = theirs[["se.a", "se.b", "se.w"]].to_numpy(float)
    assert ours.nobs == theirs.nobs
    assert np.abs((ours.params - theirs[["a", "b", "w"]]) / errors).max() < 0.2
    # siagg also allows for each cluster's leverage and for a bend, which adds a little.
    assert ((ours.bse / errors).between(0.95, 1.2)).all()


def test_times_make_the_order_of_the_rows_irrelevant():
    keywords = {"cov_type": "HAC", "cov_kwds": SERIAL["panel"]}
    first, second = (
        siagg.SingleIndex.from_formula("y ~ a + b | w", rows, absorb="worker").fit(**keywords)
        for rows in (ROWS, ROWS.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(first.bse, second.bse, rtol=0.02)


def test_times_given_as_text_are_refused():
    model = siagg.SingleIndex.from_formula("y ~ a + b", ROWS.assign(day=ROWS.day.astype(str)))
    with pytest.raises(siagg.DataError, match="`time` must hold numbers"):
        model.fit(cov_type="HAC", cov_kwds={"time": "day"})


@pytest.mark.parametrize("absorb", ["worker + year", "worker + year + firm"])
def test_levels_that_no_rows_connect_predict_nan(absorb, tmp_path):
    rows = ROWS[ROWS.worker <= 130].assign(firm=ROWS.firm % 3)
    seen = (rows.worker <= 65) == (rows.year <= 3)
    rows = rows[seen.groupby(rows.worker).transform("sum") > 1]
    siagg.SingleIndex.from_formula("y ~ a + b", rows[seen[rows.index]], absorb=absorb).fit().save(tmp_path / "fit")
    with pytest.warns(siagg.DataWarning, match="no fitted rows connect"):
        predicted = siagg.load(tmp_path / "fit").predict(rows)
    assert predicted.notna().equals(seen[rows.index])


@pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")
def test_a_panel_of_few_units_warns():
    model = siagg.SingleIndex.from_formula("y ~ a + b", ROWS[ROWS.worker <= 12])
    with pytest.warns(siagg.FewClustersWarning):
        model.fit(cov_type="HAC", cov_kwds={"time": "year", "groups": "worker", "maxlags": 4})
