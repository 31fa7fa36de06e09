"""A survey's design, through the errors, tests and effects. R's tests set them beside the survey package's."""

import numpy as np
import pandas as pd
import pytest

import siagg

FORMULA = "y ~ age + income | urban"
DESIGN = {"groups": "psu", "strata": "stratum"}


@pytest.fixture(scope="module")
def people():
    """The effect of living in a town differs between strata, which is no sampling error."""
    rng, unit = np.random.default_rng(2), np.arange(60).repeat(20)
    data = pd.DataFrame({"stratum": unit // 3, "psu": unit % 3, "unit": unit, "age": rng.normal(45, 12, 1200).round()})
    data["income"], data["urban"] = 3e4 * rng.lognormal(0, 0.4, 1200), rng.integers(2, size=1200)
    data["w"], data["N"] = rng.lognormal(0, 0.3, 1200), 6 + data.stratum % 2
    effect = np.linspace(-2, 3, 20)[data.stratum]
    return data.assign(y=data.age / 10 - data.income / 3e4 + effect * (data.urban - 0.5) + rng.normal(size=1200))


def fit(data, weights="w", formula=FORMULA, **design):
    return siagg.SingleIndex.from_formula(formula, data, prob_weights=weights).fit(cov_type="cluster", cov_kwds=design)


def textbook_errors(data, fraction=0.0, drawn=3):
    """Those of weighted least squares, by Taylor linearisation. A unit with no rows has a total of zero."""
    X = np.c_[np.ones(len(data)), data[["age", "income", "urban"]]]
    bread = np.linalg.inv(X.T * data.w.to_numpy() @ X)
    influences = pd.DataFrame(X * (data.w * (data.y - X @ bread @ X.T @ (data.w * data.y))).to_numpy()[:, None] @ bread)
    variance = 0
    for stratum, own in influences.groupby(data.stratum.to_numpy()):
        totals = own.groupby(data.psu.to_numpy()[own.index]).sum().reindex(range(drawn), fill_value=0)
        variance += (1 - np.broadcast_to(fraction, 20)[stratum]) * drawn * totals.var()
    return np.sqrt(variance[1:]).to_numpy()


def test_the_errors_are_the_textbooks_and_the_strata_matter(people):
    results, expected = fit(people, **DESIGN), textbook_errors(people)
    np.testing.assert_allclose(results.as_slopes().bse, expected, rtol=0.1)
    np.testing.assert_allclose(results.average_effects(debias=False).bse, expected, rtol=0.1)
    assert fit(people, groups="unit").bse["urban"] > 2 * expected[2]
    assert results.t_test("urban = 0").df_denom == 60 - 20
    assert "60 units, 20 strata" in str(results.summary())
    clustered = fit(people, groups="unit").average_effects("urban")
    assert results.average_effects("urban").bse.item() < 0.7 * clustered.bse.item()


def test_a_correction_may_be_a_count_or_a_share(people):
    by_count, by_share = fit(people, **DESIGN, fpc="N"), fit(people, **DESIGN, fpc=3 / people.N)
    np.testing.assert_allclose(by_count.bse, by_share.bse)
    np.testing.assert_allclose(by_count.as_slopes().bse, textbook_errors(people, 3 / (6 + np.arange(20) % 2)), rtol=0.1)
    assert by_count.test_linearity().pvalue == pytest.approx(fit(people, **DESIGN).test_linearity().pvalue)


def test_units_that_lose_all_their_rows_still_count(people):
    kept = (people.psu == 0) | (people.stratum > 9)
    with_gaps, weighted_out = fit(people.assign(y=people.y.where(kept)), **DESIGN), people.assign(w=people.w * kept)
    np.testing.assert_allclose(with_gaps.as_slopes().bse, textbook_errors(people[kept]), rtol=0.15)
    np.testing.assert_allclose(fit(weighted_out, **DESIGN).bse, with_gaps.bse, rtol=0.02)
    with pytest.raises(siagg.DataError, match="lone sampling unit.* stratum '0', '1'.* and 5 more"):
        fit(people[kept], **DESIGN)


def test_neither_the_order_nor_the_labels_matter_and_a_file_keeps_the_design(people, tmp_path):
    results = fit(people, **DESIGN)
    other = people.sample(frac=1, random_state=0).assign(stratum=lambda d: (-d.stratum).map("s{}".format))
    again = fit(other, groups="unit", strata="stratum")
    np.testing.assert_allclose(again.bse, results.bse, rtol=1e-6)
    results.save(tmp_path / "fit")
    loaded = siagg.load(tmp_path / "fit")
    np.testing.assert_allclose(loaded.average_effects().conf_int(), results.average_effects().conf_int())
    loaded.remove_data()
    np.testing.assert_allclose(loaded.conf_int(), results.conf_int())


def test_without_groups_each_row_is_a_unit(people):
    rows = people.assign(psu=np.arange(1200) % 60)
    np.testing.assert_allclose(fit(rows, strata="stratum").as_slopes().bse, textbook_errors(rows, drawn=60), rtol=0.1)


def test_the_bootstrap_draws_within_strata(people):
    refits = fit(people, **DESIGN, fpc="N").bootstrap(60, n_jobs=1)
    expected = textbook_errors(people, 3 / (6 + np.arange(20) % 2))[2]
    assert refits.bse["urban"] == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"fpc": "age"}, "one value in a stratum"),
        ({"fpc": np.full(1200, 2)}, "less than the number in the sample"),
        ({"fpc": np.ones(1200)}, "whole population"),
        ({"strata": np.r_[np.nan, np.zeros(1199)]}, "missing values"),
        ({"groups": ["psu", "urban"]}, "first stage"),
        ({"use_correction": False}, "use_correction"),
    ],
)
def test_a_bad_design_is_refused(people, design, message):
    with pytest.raises(ValueError, match=message):
        fit(people, **DESIGN | design)
