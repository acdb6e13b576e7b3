"""Find files, index their fields, and plan the reading of those that a block needs. Internal.

A source is one forecast system or the observations. A field is its values at all places for one
valid time and lead. A block is the batch of fields that a worker reads and scores at once.
"""

from firm_xr.sources._catalogue import Catalogue, FileIndex
from firm_xr.sources._expressions import catalogue_of
from firm_xr.sources._field_source import (
    FieldRequest,
    FieldSource,
    ReadingCost,
    StoredFields,
    warn_of_unused_options,
)
from firm_xr.sources._indexer import Indexer, Progress
from firm_xr.sources._inspect import inspect_source
from firm_xr.sources._issued_warnings import (
    IssuedWarnings,
    WarningRequest,
    WarningTable,
    at_leads,
    observed_times,
    warn_of_instants,
    warning_leads,
    with_observed_periods,
)
from firm_xr.sources._open_archive import open_archive
from firm_xr.sources._option_checks import (
    Check,
    check_text,
    checked_table,
    checks_for,
    of_type,
    unchecked,
)
from firm_xr.sources._persistence_source import PersistenceSource
from firm_xr.sources._pipeline import SourcePipeline
from firm_xr.sources._reading import Inference, inferences
from firm_xr.sources._report_log import ReportLog
from firm_xr.sources._reported_events import ReportedEvents, ReportPlaces
from firm_xr.sources._requests import FileRequest
from firm_xr.sources._source_options import read_source, source_of, under
from firm_xr.sources._warning_files import (
    WarningArchive,
    WarningArguments,
    holds_warnings,
    read_warnings,
)
