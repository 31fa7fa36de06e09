import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from siagg import SingleIndex
from siagg.sklearn import SingleIndexClassifier, SingleIndexRegressor

pytestmark = pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")


@parametrize_with_checks([SingleIndexRegressor(), SingleIndexClassifier()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_estimators_are_the_model(frame):
    X = frame[["a", "b", "c"]]
    expected = SingleIndex(frame.y, X, freq_weights=frame.n).fit()
    regressor = SingleIndexRegressor().fit(X, frame.y, sample_weight=frame.n)
    assert_allclose(regressor.predict(X), expected.fittedvalues)
    assert_allclose(regressor.transform(X)[:, 0], expected.index_values)
    classifier = SingleIndexClassifier().fit(X, np.where(frame.event, "yes", "no"))
    assert_allclose(
        classifier.predict_proba(X)[:, 1], SingleIndex(frame.event, X, family="binomial").fit().fittedvalues
    )


def test_pipeline_with_a_full_set_of_dummies_in_a_grid_search(frame):
    columns = make_column_transformer((StandardScaler(), ["a", "b", "c", "w"]), (OneHotEncoder(), ["g"]))
    grid = {"singleindexregressor__temperature": [1e-4, None]}
    search = GridSearchCV(make_pipeline(columns, SingleIndexRegressor()), grid, cv=3).fit(frame, frame.y)
    assert search.best_params_ == {"singleindexregressor__temperature": None}
    assert search.best_score_ > 0.7


def test_import_loads_no_extra():
    code = "import sys, siagg; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "siagg" in loaded and not loaded & {"matplotlib", "sklearn", "rpy2"}


def test_indices_may_name_a_frame_s_columns(frame):
    X = frame[["a", "b", "c", "w"]]
    named, numbered = (
        SingleIndexRegressor(indices=indices).fit(X, frame.y)
        for indices in ([["a", "b", "c"], ["w"]], [[0, 1, 2], [3]])
    )
    np.testing.assert_allclose(named.predict(X), numbered.predict(X))
