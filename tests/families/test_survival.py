"""Strata, delayed entry and matched sets: against R's survival, slow twins and invariances."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import INDEX, angle
from numpy.testing import assert_allclose
from scipy.special import expit

import siagg
from siagg import AdditiveIndex, DataError, OptionError, SingleIndex
from siagg._families import GAUSSIAN
from siagg._profiled import MatchedSets, matching

pytestmark = pytest.mark.filterwarnings("ignore::siagg.IdentificationWarning")


def cohort(rng, rows=600, strata=3, link=lambda z: z, late=False):
    """Each stratum's hazard has its own shape. The times are rounded, so that some tie."""
    data = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.lognormal(0, 0.4, rows), "w": rng.integers(2, size=rows)})
    data["site"] = rng.permutation(rows) % strata
    hazard = np.exp(link(0.6 * data.a - data.b + 1) + 0.5 * data.w + rng.normal(size=strata)[data.site] / 2)
    power, spent = rng.uniform(0.6, 1.6, strata)[data.site], rng.uniform(0, 0.5, rows) * late
    life, end = spent + rng.exponential(1 / hazard), spent + rng.exponential(3, rows)
    data["entry"], data["time"] = np.floor(100 * spent**power), np.ceil(100 * np.minimum(life, end) ** power)
    return data.assign(died=life < end)


def matched_sets(rng, sets=150, size=4, cases=None, link=lambda z: z):
    """With one case a set, or as many as a logit with a large effect of the set gives."""
    level, site = rng.normal(size=sets).repeat(size), np.arange(sets).repeat(size)
    data = pd.DataFrame({"a": level + rng.normal(size=len(site)), "b": rng.lognormal(0, 0.4, len(site)), "site": site})
    data["w"] = rng.integers(2, size=len(site))
    eta = link(0.6 * data.a - data.b + 1) + 0.5 * data.w
    if cases is None:
        return data.assign(case=rng.logistic(size=len(site)) < eta - level)
    return data.assign(case=(eta + rng.gumbel(size=len(site))).groupby(site).rank(ascending=False) <= cases)


def in_r(r, call, data):
    columns = {f"v_{name}": values.to_numpy(float) for name, values in data.items()}
    frame = ", ".join(f"{name} = v_{name}" for name in data)
    return r(
        f"""library(survival); d <- data.frame({frame}); fit <- {call}
        list(coef = coef(fit), se = sqrt(diag(vcov(fit))), llf = fit$loglik[2], c = fit$concordance[["concordance"]],
             zph = tryCatch(cox.zph(fit)$table["GLOBAL", "p"], error = function(e) NA_real_))""",
        **columns,
    )


def assert_like(ours, theirs):
    slopes = ours.as_slopes()
    assert (np.abs(slopes.params - theirs["coef"]) / theirs["se"]).max() < 0.6
    assert_allclose(slopes.bse, theirs["se"], rtol=0.2)
    assert -0.5 < ours.llf - theirs["llf"][0] < 3 * (ours.df_model - len(slopes.params)) + 0.5


@pytest.mark.r
@pytest.mark.parametrize(("strata", "late"), [(1, True), (2, False), (40, True), (400, False)])
def test_a_straight_link_gives_coxphs_fit(r, rng, strata, late):
    data, times = cohort(rng, 1200, strata, late=late), "entry, time" if late else "time"
    ours = SingleIndex.from_formula(f"Surv({times}, died) ~ a + b | w + strata(site)", data).fit()
    assert_like(ours, in_r(r, f"coxph(Surv({times}, died) ~ a + b + w + strata(site), d)", data))
    by_ours = in_r(
        r, f"coxph(Surv({times}, died) ~ risk + strata(site), d)", data.assign(risk=np.log(ours.fittedvalues))
    )
    assert ours.concordance == pytest.approx(by_ours["c"][0], abs=1e-9)


@pytest.mark.r
@pytest.mark.parametrize(("sets", "size", "cases"), [(500, 2, 1), (250, 5, 1), (150, 8, None), (4, 300, None)])
def test_a_straight_link_gives_clogits_fit(r, rng, sets, size, cases):
    data = matched_sets(rng, sets, size, cases)
    ours = SingleIndex.from_formula("case ~ a + b | w", data, family="binomial", strata="site").fit()
    assert_like(ours, in_r(r, "clogit(case ~ a + b + w + strata(site), d)", data))


@pytest.mark.r
@pytest.mark.parametrize(
    ("table", "formula"),
    [
        ("lung", "Surv(time, status) ~ age + ph_ecog + meal_cal + strata(sex)"),
        ("heart", "Surv(start, stop, event) ~ age + year | surgery + transplant"),
        ("cgd", "Surv(tstart, tstop, status) ~ age + height | treat + inherit + strata(hos_cat) + cluster(id)"),
        ("infert", "case ~ spontaneous + induced + strata(stratum)"),
    ],
)
def test_the_textbook_tables(r, table, formula):
    data = pd.DataFrame(r(f"library(survival); lapply({table}, as.double)")).rename(
        columns=lambda c: c.replace(".", "_")
    )
    ours = SingleIndex.from_formula(formula, data, family="binomial" if table == "infert" else None).fit()
    theirs = in_r(r, f"{'clogit' if table == 'infert' else 'coxph'}({formula.replace('|', '+')}, d)", data)
    assert_like(ours, theirs)
    if table in ("lung", "heart"):
        assert ours.test_proportional_hazards().pvalue == pytest.approx(theirs["zph"][0], rel=0.25)


def test_a_sets_chances_are_those_of_every_choice_of_cases(rng, monkeypatch):
    site, counts = np.repeat([0, 1, 2], [5, 6, 2]), np.r_[np.ones(11), 2, 3]
    case, eta = np.array([1, 0, 0, 1, 0, 1, 1, 0, 1, 1, 1, 1, 0.0]), rng.normal(size=13)
    chances = expit(eta + MatchedSets.of(case, counts, site).solve(GAUSSIAN, case, eta, counts)[0])
    for k in range(3):
        rows = np.repeat(np.flatnonzero(site == k), counts[site == k].astype(int))
        choices = np.array(list(itertools.combinations(range(len(rows)), int(case[rows].sum()))))
        odds = np.exp(eta[rows][choices].sum(axis=1))
        assert_allclose(chances[rows], [odds[(choices == i).any(axis=1)].sum() / odds.sum() for i in range(len(rows))])

    eta, one_set = rng.normal(size=120), np.zeros(120, dtype=int)
    case, ones = 1.0 * (np.arange(120) < 50), np.ones(120)
    exact = MatchedSets.of(case, ones, one_set).solve(GAUSSIAN, case, eta, ones)
    monkeypatch.setattr(matching, "MOST_RARER", 0)
    approximate = MatchedSets.of(case, ones, one_set).solve(GAUSSIAN, case, eta, ones)
    assert_allclose(approximate[0], exact[0], atol=1e-3)
    assert approximate[1].sum() == pytest.approx(exact[1].sum(), abs=0.02)


def in_episodes(data, cuts):
    pieces = []
    for low, high in itertools.pairwise([-1, *cuts, np.inf]):
        piece = data.assign(
            entry=data.entry.clip(low), time=data.time.clip(None, high), died=data.died & (data.time <= high)
        )
        pieces.append(piece[piece.entry < piece.time])
    return pd.concat(pieces).rename_axis("person").reset_index()


@pytest.mark.parametrize("cluster", ["", " + cluster(person)"])
def test_splitting_follow_up_into_episodes_changes_nothing(rng, cluster):
    data = cohort(rng, link=np.abs, late=True)
    whole, split = (
        SingleIndex.from_formula("Surv(entry, time, died) ~ a + b | w + strata(site)" + cluster, rows).fit()
        for rows in (in_episodes(data, []), in_episodes(data, [20, 45.5, 90, 200]).sample(frac=1, random_state=1))
    )
    assert split.nobs > 1.5 * whole.nobs
    assert_allclose([*split.params, split.llf, split.bic], [*whole.params, whole.llf, whole.bic], rtol=1e-5)
    assert_allclose(split.bse, whole.bse, rtol=1e-3)
    effects = [each.average_effects(time=60).summary_frame()[["estimate", "se"]] for each in (split, whole)]
    assert_allclose(*effects, rtol=1e-3)
    assert split.concordance == pytest.approx(whole.concordance, abs=1e-4)
    assert_allclose(split.get_survival(data[:3], [30, 99]), whole.get_survival(data[:3], [30, 99]), rtol=1e-3)


@pytest.mark.parametrize("kind", ["cox", "matched"])
def test_a_symmetric_link_is_found(rng, kind):
    X, site = rng.normal(size=(2000, 4)), np.arange(2000) % (3 if kind == "cox" else 500)
    life = rng.exponential(np.exp(-1.5 * np.cos(1.5 * X @ INDEX)))
    if kind == "cox":
        model = SingleIndex(life ** (0.5 + site), X, family="cox", status=rng.random(2000) < 0.8, strata=site)
    else:
        model = SingleIndex(life == pd.Series(life).groupby(site).transform("min"), X, family="binomial", strata=site)
    assert angle(model.fit().index, INDEX) < 6


def test_a_status_is_read_as_users_code_it_and_never_taken_up_by_a_dot(rng):
    data = cohort(rng)[["a", "b", "time", "died"]]
    expected = SingleIndex(data.time, data[["a", "b"]], family="cox", status=data.died).fit().params
    text = data.assign(died=np.where(data.died, "dead", "alive"))
    for rows, status in [
        (data, "died"),
        (data, data.died),
        (data, data.died.to_numpy() + 1),
        (text, "died == 'dead'"),
        (text, (text.died == "dead").to_numpy()),
    ]:
        assert_allclose(SingleIndex.from_formula("time ~ .", rows, family="cox", status=status).fit().params, expected)
    assert_allclose(SingleIndex.from_formula("Surv(time, event=died == 'dead') ~ .", text).fit().params, expected)
    unknown = text.assign(died=text.died.mask(text.index < 5))
    assert len(SingleIndex.from_formula("Surv(time, died == 'dead') ~ .", unknown).endog) == len(data) - 5


def test_events_count_in_the_bic_and_the_summary_shows_both(rng):
    data = cohort(rng)
    results = SingleIndex.from_formula("Surv(time, died) ~ a + b", data).fit()
    assert results.bic == pytest.approx(-2 * results.llf + np.log(data.died.sum()) * results.df_model)
    assert f"600 ({data.died.sum()} events)" in str(results.summary())


@pytest.mark.parametrize(
    ("formula", "options", "error", "named"),
    [
        ("Surv(time, site) ~ a + b", {}, DataError, "0, 1, 2.*which is the event"),
        ("Surv(time, time, died) ~ a + b", {}, DataError, "entry.*before"),
        ("Surv(entry, time, type='interval2') ~ a + b", {}, OptionError, "kind of censoring"),
        ("Surv(time, died) ~ a + b", {"status": "died"}, OptionError, "already gives the `status`"),
        ("Surv(time, died) ~ a + b", {"family": "poisson"}, OptionError, "leave out `family`"),
        ("Surv(time, died) ~ a + b + frailty(site)", {}, OptionError, "frailty"),
        ("time ~ a + b + strata(site)", {}, OptionError, "strata.*absorb"),
        ("time ~ a + b", {"entry": "entry"}, OptionError, "entry.*cox"),
        ("died ~ a + b + strata(site)", {"family": "binomial", "prob_weights": "b"}, DataError, "same within each"),
        ("died ~ a + b + strata(died)", {"family": "binomial"}, DataError, "both a case and a control"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(rng, formula, options, error, named):
    with pytest.raises(error, match=named):
        SingleIndex.from_formula(formula, cohort(rng), **options)


def test_what_the_compared_rows_share_is_left_out(rng):
    data = in_episodes(cohort(rng), [50]).assign(later=lambda rows: 1.0 * (rows.entry >= 50))
    with pytest.warns(siagg.DroppedColumnWarning, match=r"'I\(site \*\* 2\)', 'later'.*compared"):
        results = SingleIndex.from_formula(
            "Surv(entry, time, died) ~ a + b | I(site**2) + later + strata(site)", data
        ).fit()
    assert list(results.params.index) == ["a", "b"]


@pytest.mark.parametrize("kind", ["strata", "entry", "matched"])
def test_separation_is_judged_within_the_compared_rows(rng, kind):
    if kind == "matched":
        data, left, options = matched_sets(rng).eval("died = case"), "died", {"family": "binomial"}
    else:
        data, options = cohort(rng, late=True), {}
        left = "Surv(entry, time, died)" if kind == "entry" else "Surv(time, died)"
    data["spared"] = ~data.died & (data.index % 3 == 0)
    with pytest.warns(siagg.SeparationWarning, match="spared"):
        SingleIndex.from_formula(f"{left} ~ a + b | spared + strata(site)", data, **options).fit()
    data.loc[data.index[data.died][len(data) // 9], "spared"] = True
    assert SingleIndex.from_formula(f"{left} ~ a + b | spared + strata(site)", data, **options).fit().bse.max() < 2


@pytest.mark.parametrize("kind", ["cox", "matched"])
def test_frequencies_are_repeated_rows_and_the_bootstrap_keeps_sets_whole(rng, kind):
    data = cohort(rng, strata=200) if kind == "cox" else matched_sets(rng, cases=1)
    formula = ("Surv(time, died)" if kind == "cox" else "case") + " ~ a + b | w + strata(site)"
    data, family = data.assign(n=rng.integers(1, 3, len(data))), "cox" if kind == "cox" else "binomial"
    weighted = SingleIndex.from_formula(formula, data, family=family, freq_weights="n").fit()
    repeated = SingleIndex.from_formula(formula, data.loc[data.index.repeat(data.n)], family=family).fit()
    assert_allclose([*weighted.params, weighted.llf], [*repeated.params, repeated.llf], rtol=1e-6)
    plain = SingleIndex.from_formula(formula, data, family=family).fit()
    refits = plain.bootstrap(40).params.w
    assert abs(refits.mean() - plain.params.w) < plain.bse.w / 2 and 0.7 < refits.std() / plain.bse.w < 1.4


def test_an_effect_on_survival_is_the_change_of_the_curves(rng):
    data = cohort(rng, link=np.tanh)
    results = AdditiveIndex.from_formula("Surv(time, died) ~ index(a) + index(b) | w + strata(site)", data).fit()
    effects = results.average_effects(time=60, debias=False).summary_frame().set_index("variable")

    def surviving(**changes):
        return results.survival(data.assign(**changes), 60).to_numpy().mean()

    assert effects.estimate["w"] == pytest.approx(surviving(w=1) - surviving(w=0))
    assert effects.estimate["a"] == pytest.approx((surviving(a=data.a + 1e-4) - surviving()) / 1e-4, rel=1e-2)
    assert effects.estimate["w"] / effects.se["w"] == pytest.approx(-results.tvalues["w"], rel=0.1)
    assert len(results.plot_survival(data[:3]).axes[0].lines) == 3
    with pytest.warns(siagg.DataWarning, match="Nobody was followed beyond"):
        results.get_survival(data[:2], 1e6)
    with pytest.raises(DataError, match="stratum that is missing, or was not seen"):
        results.survival(data[:2].assign(site=7), 60)


def test_an_effect_that_wanes_is_found(rng):
    data = cohort(rng, 800)
    early = rng.exponential(np.exp(-1.2 * data.w - data.a / 2))
    data["time"] = np.where(early < 0.3, early, 0.3 + rng.exponential(np.exp(-data.a / 2)))
    assert SingleIndex.from_formula("Surv(time) ~ a + b | w", data).fit().test_proportional_hazards().pvalue < 1e-3


@pytest.mark.r
def test_a_matching_variable_is_left_out_although_some_strata_have_no_event(r):
    data = pd.DataFrame(r("library(survival); lapply(retinopathy, as.double)"))
    with pytest.warns(siagg.DroppedColumnWarning, match="'age'"):
        ours = SingleIndex.from_formula("Surv(futime, status) ~ trt + age + strata(id)", data).fit()
    assert_like(ours, in_r(r, "coxph(Surv(futime, status) ~ trt + strata(id), d)", data))


@pytest.mark.r
def test_a_small_hook_at_a_crowded_end_hides_no_slope(r):
    data = pd.DataFrame(r("library(survival); lapply(nwtco, as.double)"))
    ours = SingleIndex.from_formula("Surv(edrel, rel) ~ age + stage | histol", data).fit().as_slopes()
    theirs = in_r(
        r, "coxph(Surv(edrel, rel) ~ age + stage + histol, d)", data[["edrel", "rel", "age", "stage", "histol"]]
    )
    assert abs(ours.params.stage - theirs["coef"][1]) < ours.bse.stage < 1.6 * theirs["se"][1]
