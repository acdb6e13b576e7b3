"""Choose a service's parameters, and see what other measures reward."""

from firm_xr.design._climatology import base_rate_weights, climatological_thresholds

__all__ = ["base_rate_weights", "climatological_thresholds"]
