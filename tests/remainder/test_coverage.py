"""The studies of benchmarks/effects.py, with fewer samples."""

import numpy as np
import pandas as pd
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.simulation, pytest.mark.filterwarnings("ignore::siagg.SiaggWarning")]


def test_intervals_and_bands_hold_a_truth_outside_the_model_for_every_kind():
    from effects import KINDS, covered

    found = pd.DataFrame([covered(name, 8 * k + seed, rows=600) for k, name in enumerate(KINDS) for seed in range(8)])
    assert (found.mean() > 0.85).all(), found.mean()
    assert found.to_numpy().reshape(len(KINDS), -1).mean(axis=1).min() > 0.75


def test_departures_rarely_reject_a_true_model():
    from effects import KINDS

    names = ["Gaussian", "binomial", "Poisson", "clusters", "absorbed effects"]
    fits = (KINDS[name].sample(seed, 500, in_model=True)[1] for name in names for seed in range(40))
    assert np.mean([fit.departures().summary_frame().pvalue.min() < 0.05 for fit in fits]) < 0.08
