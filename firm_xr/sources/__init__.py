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
from firm_xr.sources._key_checks import (
    Check,
    check_switch,
    check_text,
    checked_table,
    list_of,
    of_type,
    one_of,
)
from firm_xr.sources._open import open_archive, source_of
from firm_xr.sources._options import WARNINGS, read_leads, read_source, under
from firm_xr.sources._requests import ReadingCost, Request
from firm_xr.sources._supply import PersistenceSource, SourcePipeline
from firm_xr.sources._warning_files import (
    WarningArchive,
    WarningArguments,
    holds_warnings,
    read_warnings,
)
