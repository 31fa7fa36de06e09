"""What says nothing of the data changes no number: the rows' order, the groups' names, a dummy's coding."""

import numpy as np
import pytest
import thresholds
from numpy.testing import assert_allclose
from walked_models import KINDS, table

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")]
# The paper's procedure splits the rows by position.
STEADY = [name for name, kind in KINDS.items() if kind.procedure != "fit_split"]


def published(kind, data, reference):
    """Predictions at fixed rows, and the effect of age with its error."""
    results = kind.fit(data)
    effect = results.average_difference(*(kind.rows(data.assign(age=age)) for age in (30, 60))).summary_frame()
    errors = results.as_slopes().bse[["age", "income", "debt", "treated"]] if kind.procedure == "fit" else []
    predictions = np.asarray(results.predict(kind.rows(data.loc[reference])))
    return predictions / predictions.mean() if kind.is_cox else predictions, effect.estimate[0], [effect.se[0], *errors]


def shuffled(data):
    return data.sample(frac=1, random_state=1)


def relabelled(data):
    """Every kind of label in reversed order, so that each has another baseline."""
    names = {"north": "z", "south": "y", "west": "x", "drug": "two", "placebo": "one"}
    return data.replace(names).assign(firm=-data.firm, set=-data.set, year=7 - data.year)


def recoded(data):
    return data.assign(treated=1 - data.treated)


def assert_unchanged(kind, data, changes, predictions, errors):
    """`predictions` is a share of their spread and of the effect, and `errors` a share of each."""
    reference = data.dropna().index[:200]
    fitted, effect, se = published(kind, data, reference)
    for change in changes:
        again = published(kind, change(data), reference)
        assert np.std(again[0] - fitted) < predictions * np.std(fitted), change.__name__
        assert_allclose(again[1], effect, rtol=predictions, err_msg=change.__name__)
        assert_allclose(again[2], se, rtol=errors, err_msg=change.__name__)


def all_three(data):
    return recoded(relabelled(shuffled(data)))


@pytest.mark.parametrize("name", STEADY)
def test_order_names_and_coding_change_nothing(name):
    assert_unchanged(KINDS[name], table(800, seed=1), [all_three], predictions=2e-3, errors=0.01)


@pytest.mark.large
@pytest.mark.parametrize("name", STEADY)
def test_they_change_little_where_subsamples_are_taken_by_position(name, monkeypatch):
    thresholds.lower(monkeypatch)
    assert_unchanged(KINDS[name], table(800, seed=1), [shuffled, relabelled, recoded], predictions=0.1, errors=0.5)


@pytest.mark.large
@pytest.mark.parametrize("name", STEADY)
def test_they_change_little_at_a_real_size(name):
    assert_unchanged(KINDS[name], table(6000, seed=2), [all_three], predictions=0.01, errors=0.03)
