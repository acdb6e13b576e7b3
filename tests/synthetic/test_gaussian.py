import numpy as np
import pytest
from scipy import stats

import firm_xr as fx
from tests.support import to_digits

ROWS = {
    (0.01, 0.5): [0.4364, 0.4911, 0.4276, 0.7588],
    (0.05, 0.25): [0.8575, 0.2730, 0.6933, 0.7801],
    (0.25, 0.1): [0.9741, 0.0842, 0.7758, 0.7716],
}


def figures(table):
    found = fx.tables.measures(table)
    alphas = [fx.design.implied_alpha(table, method=m) for m in ("naive", "signal_detection")]
    return [value.item() for value in (found.pod, found.far, *alphas)]


@pytest.mark.parametrize(("rate", "uncertainty"), ROWS)
def test_the_gaussian_table(rate, uncertainty):
    expected = ROWS[rate, uncertainty]
    to_digits(figures(fx.synthetic.gaussian_table([0.7], [rate], [uncertainty])), expected, 4)
    data = fx.synthetic.gaussian(1_000_000, rate, uncertainty, seed=0)
    fcst = fx.Distribution(stats.norm, loc=data["loc"], scale=data.scale)
    np.testing.assert_allclose(
        figures(fx.contingency(fcst, data.obs, fx.Service([data.threshold], [1], 0.7))),
        expected,
        atol=0.015,
    )
    found = fx.synthetic.estimator_experiment(seed=0).sel(
        alpha=0.7, event_rate=rate, relative_uncertainty=uncertainty
    )
    np.testing.assert_allclose([found.naive, found.signal_detection], expected[2:], atol=0.004)


def test_the_target_experiment_against_simulated_cases():
    data = fx.synthetic.gaussian(365 * 3000, 0.1, 0.5, seed=1)
    warned, event = (
        a.values.reshape(-1, 365) for a in (data.probability > 0.3, data.obs > data.threshold)
    )
    hits = (warned & event).sum(axis=1)
    met = np.mean((hits >= 0.7 * event.sum(axis=1)) & (hits >= 0.6 * warned.sum(axis=1)))
    found = fx.synthetic.pod_far_experiment(
        365, alphas=[0.7], base_rates=[0.1], relative_uncertainties=[0.5], seed=0
    )
    assert 0.1 < met < 0.9
    assert found.item() == pytest.approx(met, abs=0.035)
