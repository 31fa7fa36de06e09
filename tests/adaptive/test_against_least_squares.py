import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import INDEX, fit_arrays, mse
from numpy.testing import assert_allclose

import siagg


def test_a_line_goes_on_past_the_data_and_a_wave_does_not(rng):
    x = rng.uniform(-2, 2, 500)
    line, wave = (fit_arrays(x, y + 0.2 * rng.normal(size=500)) for y in (x, np.sin(5 * x)))
    assert_allclose(line.predict([-40, 40]), [-40, 40], rtol=0.1)
    assert np.abs(wave.predict([-40, 40])).max() < 2


@pytest.mark.filterwarnings("ignore::siagg.InfluenceWarning")
def test_far_noisy_rows_cost_little_beside_least_squares(rng):
    ours = theirs = 0
    for _ in range(30):
        X = rng.lognormal(0, 1, (1200, 4))
        y = X @ np.abs(INDEX) * rng.gamma(4, 0.25, 1200)
        design = sm.add_constant(X)
        ours += mse(fit_arrays(X[:200], y[:200]).predict(X[200:]), y[200:])
        theirs += mse(sm.OLS(y[:200], design[:200]).fit().predict(design[200:]), y[200:])
    assert ours < 1.1 * theirs


def test_a_row_that_decides_the_fit_is_named(rng):
    data = pd.DataFrame(rng.normal(size=(80, 2)), [f"town {k}" for k in range(80)], ["a", "b"])
    data["y"] = data.a + data.b + 0.5 * rng.normal(size=80)
    data.loc["town 17"] = 15, 0, -40
    with pytest.warns(siagg.InfluenceWarning, match=r"row\(s\) town 17:"):
        results = siagg.SingleIndex.from_formula("y ~ a + b", data).fit()
    assert results.get_influence().summary_frame().cooks_d.idxmax() == "town 17"


def test_a_straight_link_has_the_influence_of_least_squares(rng):
    X = rng.normal(size=(300, 4))
    y = X @ INDEX + rng.normal(size=300)
    ours = fit_arrays(X, y, smoothness=2).get_influence()
    theirs = sm.OLS(y, sm.add_constant(X)).fit().get_influence()
    assert np.median(np.abs(ours.hat_matrix_diag / theirs.hat_matrix_diag - 1)) < 0.2
    assert np.median(np.abs(ours.resid_studentized - theirs.resid_studentized_internal)) < 0.05
