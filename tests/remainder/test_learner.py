import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import siagg


@pytest.fixture
def data(rng):
    """A corner of three columns draws the treatment, and raises the response."""
    rows = pd.DataFrame(rng.uniform(-1, 1, size=(3000, 3)), columns=["a", "b", "c"])
    corner = (rows.a > 0.2) & (rows.b > -0.3) & (rows.c < 0.4)
    rows["t"] = 1 * (rng.random(3000) < 0.3 + 0.5 * corner)
    return rows.assign(y=rows.a + 3 * corner + rows.t + rng.normal(size=3000) / 4, firm=np.arange(3000) // 30)


def fit(data, **options):
    return siagg.SingleIndex.from_formula("y ~ a + b + c | t", data).fit(**options)


def test_boosting_takes_up_steps(data):
    results = fit(data)
    smooth, boosted = (results.average_effects("t", learner=own).summary_frame().iloc[0] for own in (None, "boosting"))
    assert abs(boosted.estimate - 1) < abs(smooth.estimate - 1) / 3


def test_steps_count_toward_a_slope(data):
    """The step in a is 3 high, for the 65% by 70% of the rows that are in the corner otherwise, over a range of 2."""
    found = fit(data).average_effects("a", learner="boosting").summary_frame()
    assert found.estimate[0] == pytest.approx(1 + 3 * 0.65 * 0.7 / 2, abs=0.1)


@pytest.mark.parametrize("learner", [ExtraTreesRegressor(10), make_pipeline(StandardScaler(), KNeighborsRegressor())])
def test_any_regressor_gives_the_same_answer_each_time_and_in_any_order(data, learner):
    rows = data[:600].assign(y=lambda own: own.y > 1.2)

    def effect(rows):
        results = siagg.SingleIndex.from_formula("y ~ a + b + c | t", rows[["y", "a", "b", "c", "t"]]).fit()
        return results.average_effects("t", learner=learner).summary_frame()[["estimate", "se"]]

    assert_allclose(effect(rows), effect(rows), rtol=1e-12)
    assert_allclose(effect(rows), effect(rows[::-1]), rtol=0.05)  # rounding can break a tie between splits
    assert not hasattr(learner, "n_features_in_")


def test_no_row_is_predicted_by_a_fit_to_its_own_cluster(data):
    firm_of, met = dict(zip(data.a, data.firm, strict=True)), []

    class Spy(RegressorMixin, BaseEstimator):
        def fit(self, X, y):
            self.firms_ = {firm_of[a] for a in X[:, 0]}
            return self

        def predict(self, X):
            met.append(self.firms_ & {firm_of[a] for a in X[:, 0]})
            return np.zeros(len(X))

    results = fit(data, cov_type="cluster", groups="firm")
    found, plain = (results.average_effects("t", learner=own).summary_frame().estimate[0] for own in (Spy(), None))
    results.average_difference(data.assign(t=0)[::-1], data.assign(t=1)[::-1], learner=Spy())
    assert met and not any(met)
    assert found == pytest.approx(plain)


@pytest.mark.parametrize("learner", [LogisticRegression(), "forest", ExtraTreesRegressor])
def test_what_is_no_regressor_is_refused(data, learner):
    with pytest.raises(siagg.OptionError, match="learner"):
        fit(data[:200]).average_effects("t", learner=learner)
