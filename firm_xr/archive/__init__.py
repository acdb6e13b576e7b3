"""Score archives of files, and read the results."""

from firm_xr.archive._ancillaries import POLYGONS, read_service, split_reference
from firm_xr.archive._diagnosis import LadderSums, diagnose
from firm_xr.archive._events import events_on
from firm_xr.archive._job import Job, job_from, load_settings, read_job
from firm_xr.archive._job_check import check_job
from firm_xr.archive._job_template import job_text
from firm_xr.archive._one_time import categories_at
from firm_xr.archive._pairs import PAIRS_TITLE, open_pairs, pairs_of
from firm_xr.archive._preserved_dims import names_in
from firm_xr.archive._results import Results, as_results, findings_of, open_results, service_of
from firm_xr.archive._run import run, run_job, scales_job, sweep_job
from firm_xr.archive._summaries import compare, contingency, notice_summary, summarize
from firm_xr.archive._warnings import warnings_in_force
from firm_xr.archive._worst import kept_cases, place_columns, worst_cases
from firm_xr.matching import pair_in_time
from firm_xr.sources import open_archive, read_warnings
from firm_xr.transforms import to_stations

__all__ = [
    "compare",
    "contingency",
    "diagnose",
    "events_on",
    "open_archive",
    "open_pairs",
    "open_results",
    "pair_in_time",
    "read_warnings",
    "run",
    "service_of",
    "summarize",
    "to_stations",
    "warnings_in_force",
    "worst_cases",
]
