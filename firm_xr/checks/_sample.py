"""The `Sample` that every check is given: one forecast and the observations, as small arrays.

It is drawn from arrays or from a job's files, once both sides are on common periods and places.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firm_xr.checks._correlation import anomalies
from firm_xr.checks._sample_selection import PlaceLattice, SampleSelection
from firm_xr.checks._sampled_values import SampledValues
from firm_xr.conventions import NO_TIME
from firm_xr.kernels import Array
from firm_xr.service import Service


class PairedValues(NamedTuple):
    """Forecasts and their observations as (times, places), each missing where the other is."""

    fcst: Array
    obs: Array


@dataclass(frozen=True)
class Sample:
    """One forecast system and the observations, at some times and places.

    Most checks look at a single lead, `lead_column`, as a series in time.
    """

    # As (runs, leads, places), like the selection's `rows`.
    fcst: SampledValues
    # As (times, places). They reach beyond the forecasts' times, so that shifts can be tried.
    obs: SampledValues
    selection: SampleSelection
    places: PlaceLattice
    service: Service
    # The units of the thresholds.
    units: str | None
    # The forecast's name, for advice, if the job has several.
    system: str | None = None

    @cached_property
    def observed_times(self) -> Array:
        return self.selection.observed.valid[self.selection.observed_rows]

    @cached_property
    def lead_column(self) -> int:
        """The position of the shortest lead that varies. Totals are often nil or missing at 0."""
        by_lead = np.moveaxis(self.fcst.values, 1, 0)
        varies = [np.fmax.reduce(values, None) > np.fmin.reduce(values, None) for values in by_lead]
        return int(np.argmax(varies))

    @cached_property
    def runs(self) -> Array:
        """The positions of the runs that have a forecast at `lead_column`."""
        return np.flatnonzero(self.selection.rows[:, self.lead_column] >= 0)

    @property
    def times(self) -> Array:
        """The valid times of those runs at that lead."""
        return self.selection.valid[self.runs, self.lead_column]

    @cached_property
    def paired(self) -> PairedValues:
        fcst = self.fcst.values[self.runs, self.lead_column]
        obs = self.at_times(self.times, self.obs.values)
        return PairedValues(fcst + 0 * obs, obs + 0 * fcst)  # 0 * NaN is NaN

    @cached_property
    def fcst_anomalies(self) -> Array:
        """The forecast's rank anomalies, with a row for each of `times`."""
        fcst = self.fcst.values[self.runs, self.lead_column]
        return anomalies(fcst, self.times, self.selection.is_dated)

    @cached_property
    def obs_anomalies(self) -> Array:
        """The observations' rank anomalies, with a row for each of `observed_times`."""
        obs = self.obs.values
        if self.fcst.exceedance is not None:
            # Categories and probabilities cannot rank the cases far from their thresholds. So clip
            # the observations until about as many tie at each end as forecasts do.
            fcst = self.paired.fcst[np.isfinite(self.paired.fcst)]
            levels = 0.98 * np.mean(fcst == fcst.min()), 1 - 0.98 * np.mean(fcst == fcst.max())
            obs = np.clip(obs, *np.nanquantile(self.paired.obs, levels))
        return anomalies(obs, self.observed_times, self.selection.is_dated)

    def at_times(self, times: Array, observed: Array) -> Array:
        """The rows of `observed` (one for each of `observed_times`) at `times`; NaN if absent."""
        slack = self.selection.step // 8  # months differ in length
        available = self.observed_times
        wanted = np.where(times == NO_TIME, 0, times)
        rows = np.minimum(np.searchsorted(available, wanted - slack), len(available) - 1)
        values = observed[rows]
        values[(np.abs(available[rows] - wanted) > slack) | (times == NO_TIME)] = np.nan
        return values
