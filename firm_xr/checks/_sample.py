"""What every check is given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firm_xr.checks._correlation import anomalies
from firm_xr.checks._sample_selection import PlaceLattice, SampleSelection
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.conventions import NO_TIME
from firm_xr.kernels import Array
from firm_xr.service import Service


@dataclass(frozen=True)
class Sample:
    """`fcst` is (runs, leads, places) and `obs` is (times, places), as the `draw` lists them.

    `units` are the thresholds'. `system` names the forecast in flags, if there are several.
    """

    fcst: SampledValues
    obs: SampledValues
    draw: SampleSelection
    places: PlaceLattice
    service: Service
    units: str | None
    system: str | None = None

    @cached_property
    def observed_times(self) -> Array:
        return self.draw.observed.valid[self.draw.observed_rows]

    @cached_property
    def lead(self) -> int:
        """The shortest that says something: totals are often nil or missing at lead 0."""
        leads = np.moveaxis(self.fcst.values, 1, 0)
        varies = [np.fmax.reduce(own, None) > np.fmin.reduce(own, None) for own in leads]
        return int(np.argmax(varies))

    @cached_property
    def runs(self) -> Array:
        """Those that have that lead."""
        return np.flatnonzero(self.draw.rows[:, self.lead] >= 0)

    @property
    def times(self) -> Array:
        return self.draw.valid[self.runs, self.lead]

    @cached_property
    def paired(self) -> tuple[Array, Array]:
        """Forecasts and observations as (times, places), each missing where the other is."""
        fcst, obs = self.fcst.values[self.runs, self.lead], self.at(self.times, self.obs.values)
        return fcst + 0 * obs, obs + 0 * fcst

    @cached_property
    def fcst_anomalies(self) -> Array:
        return anomalies(self.fcst.values[self.runs, self.lead], self.times, self.draw.is_dated)

    @cached_property
    def obs_anomalies(self) -> Array:
        obs, (fcst, paired) = self.obs.values, self.paired
        if self.fcst.chances is not None:
            # A warning says nothing of how far from its thresholds the other cases are.
            own = fcst[np.isfinite(fcst)]
            shares = 0.98 * np.mean(own == own.min()), 1 - 0.98 * np.mean(own == own.max())
            obs = np.clip(obs, *np.nanquantile(paired, shares))
        return anomalies(obs, self.observed_times, self.draw.is_dated)

    def at(self, times: Array, observed: Array) -> Array:
        """The rows of an array like `obs` at these times, and NaN where there is none."""
        slack = self.draw.step // 8  # months differ in length
        own, wanted = self.observed_times, np.where(times == NO_TIME, 0, times)
        rows = np.minimum(np.searchsorted(own, wanted - slack), len(own) - 1)
        found = observed[rows]
        found[(np.abs(own[rows] - wanted) > slack) | (times == NO_TIME)] = np.nan
        return found

    def forecast_flag(self, flag: str, value: str = "") -> str:
        """A flag as it is given for this forecast alone."""
        return " ".join(filter(None, [flag, "=".join(filter(None, [self.system, value]))]))
