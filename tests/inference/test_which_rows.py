"""Rows are known by their labels and values, and never by their number or position."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from siagg import DataError, DataWarning, SingleIndex

pytestmark = pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning", "ignore::siagg.EffectsWarning")


@pytest.fixture
def survey(frame, rng):
    data = frame.assign(t=rng.integers(2, size=len(frame)), design=np.exp(frame.a / 2))
    data["y"] += data.t * (1 + data.a)
    data.loc[7, "b"] = np.nan
    return data.set_axis([f"id{k}" for k in range(len(data))])


def by_hand(results, data, weights):
    gain = results.predict(data.assign(t=1)) - results.predict(data.assign(t=0))
    return np.average(gain.dropna(), weights=weights[gain.notna()])


def difference(results, data, **options):
    return (
        results.average_difference(data.assign(t=0), data.assign(t=1), **options, debias=False)
        .summary_frame()
        .estimate[0]
    )


TABLES = {
    "as fitted": lambda data: data,
    "complete": lambda data: data.dropna(),
    "sorted": lambda data: data.sort_values("c"),
    "renumbered": lambda data: data.sort_values("c").reset_index(drop=True),
    "a part": lambda data: data[data.g == "west"],
    "as many others": lambda data: data.assign(a=data.c, b=data.w, design=data.n),
}


@pytest.mark.parametrize("kind", ["prob_weights", "freq_weights"])
@pytest.mark.parametrize("name", TABLES)
def test_a_difference_weighs_each_row_by_its_own_weight(survey, name, kind):
    survey["design"] = np.ceil(3 * survey.design)
    results = SingleIndex.from_formula("y ~ a + b | t + t:a", survey, **{kind: "design"}).fit()
    data = TABLES[name](survey)
    assert difference(results, data) == pytest.approx(by_hand(results, data, data.design))


def test_weights_that_were_given_as_values_follow_the_labels_or_are_asked_for(survey):
    results = SingleIndex.from_formula("y ~ a + b | t + t:a", survey, prob_weights=survey.design.to_numpy()).fit()
    backwards, others = survey[::-1].drop(columns="design"), TABLES["as many others"](survey)
    assert difference(results, backwards) == pytest.approx(by_hand(results, survey, survey.design))
    with pytest.warns(DataWarning, match="count alike"):
        assert difference(results, others) == pytest.approx(by_hand(results, others, np.ones(len(others))))
    assert difference(results, others, weights="n") == pytest.approx(by_hand(results, others, others.n))
    with pytest.raises(DataError, match="weights"):
        difference(results, others, weights=-others.n)


def test_the_two_tables_of_a_difference_are_paired_by_label(survey):
    results = SingleIndex.from_formula("y ~ a + b | t + t:a", survey, prob_weights="design").fit()
    found = results.average_difference(survey.assign(t=0), survey.assign(t=1)[::-1], debias=False).summary_frame()
    assert_allclose(
        found[["estimate", "se"]], results.average_effects("t", debias=False).summary_frame()[["estimate", "se"]]
    )


@pytest.mark.parametrize("option", ["strata", "link_by", "absorb"])
def test_labels_beside_new_rows_in_another_order_are_refused(frame, option):
    X, lives = frame[["a", "b", "c"]], {"family": "cox"} if option == "strata" else {}
    results = SingleIndex(np.exp(frame.y), X, **lives, **{option: frame.g}).fit()
    ask = results.survival if lives else results.predict
    assert np.isfinite(ask(X[:9], **({"times": [1]} if lives else {}), **{option: frame.g[:9]})).all(axis=None)
    with pytest.raises(DataError, match=option):
        ask(X[:9], **{option: frame.g[:9][::-1]})


LABELLED = {
    "strata": lambda data: SingleIndex.from_formula("Surv(np.exp(y), event) ~ a + b + strata(g)", data),
    "cluster": lambda data: SingleIndex.from_formula("y ~ a + b + cluster(g)", data),
    "groups": lambda data: SingleIndex(data.y, data[["a", "b"]]).fit(cov_type="cluster", groups=data.g),
    "absorb": lambda data: SingleIndex.from_formula("y ~ a + b", data, absorb="g"),
    "link_by": lambda data: SingleIndex(data.y, data[["a", "b"]], link_by=data.g),
    "factor": lambda data: SingleIndex.from_formula("y ~ a + b | g", data),
}


@pytest.mark.parametrize("name", LABELLED)
def test_padded_or_wholly_missing_labels_are_refused_wherever_labels_are_taken(frame, name):
    with pytest.raises(DataError, match="'(north|south|west) '"):
        LABELLED[name](frame.assign(g=frame.g.mask(frame.index % 4 == 0, frame.g + " ")))
    with pytest.raises(DataError, match="missing"):
        LABELLED[name](frame.assign(g=np.nan))


def test_a_frame_s_own_weights_count_even_at_the_fitted_rows(survey):
    results = SingleIndex.from_formula("y ~ a + b | t + t:a", survey, prob_weights="design").fit()
    elsewhere = survey.assign(design=1 / survey.design)
    assert difference(results, elsewhere) == pytest.approx(by_hand(results, elsewhere, elsewhere.design))


def test_rows_with_other_labels_or_only_a_sorted_column_in_common_are_not_the_fitted_ones(survey):
    data = survey.dropna().sort_values("n").reset_index(drop=True)
    for fitted, other in [
        (data, data.sort_values(["n", "c"]).reset_index(drop=True)),
        (data.set_axis(data.index + 500), data.set_axis(data.index + 900)),
    ]:
        results = SingleIndex.from_formula("y ~ a + n", fitted, prob_weights=fitted.design.to_numpy()).fit()
        with pytest.warns(DataWarning, match="count alike"):
            results.average_difference(other.assign(a=other.a - 1), other.assign(a=other.a + 1))


def test_a_table_that_was_merely_renumbered_is_paired_by_position(survey):
    data = survey.reset_index(drop=True)
    results = SingleIndex.from_formula("y ~ a + b | t + t:a", data, prob_weights="design").fit()
    ordered = data.sort_values("a")
    found = results.average_difference(ordered.assign(t=0), ordered.assign(t=1).reset_index(drop=True), debias=False)
    assert found.summary_frame().estimate[0] == pytest.approx(by_hand(results, data, data.design))
