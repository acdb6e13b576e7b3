"""Find files, index their fields, and load those that a block needs. Internal."""

from firm_xr.sources._catalogue import Catalogue, FileIndex
from firm_xr.sources._expressions import catalogue_of
from firm_xr.sources._indexer import Indexer, Progress
from firm_xr.sources._inspect import inspect_source
from firm_xr.sources._issued import (
    IssuedWarnings,
    WarningRequest,
    WarningTable,
    at_warning_leads,
    observed_times,
    warn_of_instants,
)
from firm_xr.sources._open import open_archive
from firm_xr.sources._option_checks import (
    Check,
    check_text,
    checked_table,
    checks_for,
    of_type,
    read_leads,
    unchecked,
)
from firm_xr.sources._requests import ReadingCost, Request
from firm_xr.sources._source_options import read_source, source_of, under
from firm_xr.sources._supply import PersistenceSource, SourcePipeline
from firm_xr.sources._warning_files import (
    WarningArchive,
    WarningArguments,
    holds_warnings,
    read_warnings,
)
