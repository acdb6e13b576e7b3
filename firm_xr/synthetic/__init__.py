"""Synthetic data, and the paper's experiments on it.

The demo and the notebooks use the rainfall. Nothing here is needed to score real forecasts.
"""

from firm_xr.synthetic._gaussian import (
    estimator_experiment,
    gaussian,
    gaussian_table,
    pod_far_experiment,
)
from firm_xr.synthetic._messages import rain_messages
from firm_xr.synthetic._rainfall import demo_rainfall, rainfall

__all__ = ["estimator_experiment", "gaussian", "gaussian_table", "pod_far_experiment", "rainfall"]
