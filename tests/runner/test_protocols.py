"""The runner scores any `FieldSource`, on either side, and makes any `Output`."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import firm_xr as fx
from firm_xr.archive._job import read_job
from firm_xr.archive._job_start import start_job
from firm_xr.conventions import FieldIndex, LeadAxis, Places
from firm_xr.options import JobKeys
from firm_xr.readers import Source
from firm_xr.runner import (
    Checkpoints,
    Output,
    Plan,
    ProgressDisplay,
    Runner,
    ScoringSetup,
    SumsByTime,
    Workers,
)
from firm_xr.scoring import TableStudy
from firm_xr.sources import FieldSource, ReadingCost, StoredFields
from firm_xr.transforms import Fields, Preprocessing
from tests.archive.support import DAYS, FCST, HOURS, IDS, OBS, SERVICE, VALID, by_lead, long_runs
from tests.support import close

STATIONS = Places.of({"station": 3}, xr.Dataset(coords={"station": IDS}), None)


@dataclass
class Ready:
    wanted: FieldIndex
    values: np.ndarray
    fingerprint = "0" * 20
    cost = ReadingCost()
    origin = "memory"

    def fetch(self, skipped=None):
        errors = np.zeros((2, len(self.wanted)))
        return Fields(self.values[:, None], self.wanted, STATIONS, None, *errors)


class InMemory(FieldSource):
    template = xr.DataArray(0.0, name="rain")
    places = STATIONS

    def __init__(self, role, values, valid, hours=None):
        self.source = Source(role, role)
        seconds = np.ravel(valid).astype("M8[s]").astype(int)
        zeros = np.zeros_like(seconds)
        leads = zeros if hours is None else np.resize(3600 * hours, len(seconds))
        axis = None if hours is None else LeadAxis.of("lead", "hours")
        self.rows = dict(zip(zip(seconds, leads, strict=True), values.reshape(-1, 3), strict=True))
        self.offered = FieldIndex(seconds, leads, zeros, zeros, zeros, "standard", axis).distinct()
        self.stored = StoredFields(self.offered, self.template, (STATIONS,), "memory")

    def set_target(self, target, interpolation="nearest"):
        return np.ones(target.size, bool)

    def request(self, wanted):
        keys = zip(wanted.valid, wanted.lead, strict=True)
        return Ready(wanted, np.array([self.rows.get(key, [np.nan] * 3) for key in keys]))

    def kind(self, service):
        return "value"


def test_sources_need_no_files():
    fcst, obs = InMemory("forecast", FCST, VALID, HOURS), InMemory("obs", OBS, DAYS.values)
    plan = Plan([fcst], obs, Preprocessing(), JobKeys())
    setup = ScoringSetup.of(plan, fx.Service(**SERVICE), None, [])
    output = SumsByTime(plan, setup, TableStudy(setup.service), {})
    Runner(Workers(), Checkpoints(None), False, ProgressDisplay()).run(plan, setup, [output])
    close(output.take_sums().mean("penalty").values[0], by_lead())


def highest_in(block):
    return np.array(np.nanmax(block.observed.numbers))


class HighestObserved(Output):
    """It merges by the maximum, and not by adding."""

    name = "highest"
    value = -np.inf

    def block_function(self):
        return highest_in

    def merge(self, block, result):
        self.value = max(self.value, result.item())

    def variables(self):
        return {"highest": self.value}


def test_an_output_merges_by_its_own_rule_and_resumes(tmp_path):
    settings, _, obs = long_runs(tmp_path, size=2)
    for blocks_reused in (0, 3):
        output = HighestObserved()
        with start_job(read_job(settings), False) as (runner, plan, setup):
            assert runner.run(plan, setup, [output]) == blocks_reused
        assert output.variables() == {"highest": obs.max().item()}
