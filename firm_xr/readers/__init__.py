"""Turn a file into fields, with one reader for each format. Internal.

A field is one variable at one run and valid time, at all places and for all entries (members,
quantiles or thresholds). Given a file and a `Source`, which holds the user's options, a reader
lists the file's fields and reads some. `sources` uses that to index and load a whole archive.
Issued warnings, reports of events, lists of stations and contingency tables are read here too.
"""

from firm_xr.readers._file_errors import (
    NoDataError,
    NotInFileError,
    NotSelectedError,
    UnreadableFileError,
    UnsupportedError,
    unreadable_file_error,
)
from firm_xr.readers._formats import (
    holds_arrays,
    is_named_as_data,
    may_be_data,
    open_reader,
    read_slabs,
)
from firm_xr.readers._in_memory import DATA_TYPES
from firm_xr.readers._reader import (
    FieldDescription,
    FieldGroup,
    FileVersion,
    Slab,
    VariableMetadata,
)
from firm_xr.readers._signatures import is_sidecar
from firm_xr.readers._source import InMemory, Source
from firm_xr.readers._zarr import is_zarr
from firm_xr.readers.issued._features import JSON_SUFFIXES, read_boundaries, read_outlines
from firm_xr.readers.issued._hazards_and_levels import list_with_counts
from firm_xr.readers.issued._message_log import MessageLog
from firm_xr.readers.issued._vocabulary import ROLES
from firm_xr.readers.issued._warning_formats import (
    looks_like_warnings,
    may_hold_warnings,
    read_messages,
)
from firm_xr.readers.named_arrays._array_reader import RESULTS_MARK
from firm_xr.readers.named_arrays._chunk_cache import ChunkCache
from firm_xr.readers.netcdf._handles import load_netcdf, write_netcdf
from firm_xr.readers.netcdf._netcdf_reader import open_netcdf
from firm_xr.readers.reports._report_files import read_reports
from firm_xr.readers.reports._report_tables import FLAGGED, NO_LEVEL, NOT_SELECTED, Reports
from firm_xr.readers.tabular._contingency import read_counts
from firm_xr.readers.tabular._headings import STATION_IN_PATH
from firm_xr.readers.tabular._joining import is_text_table, join_tables
from firm_xr.readers.tabular._station_columns import read_stations
from firm_xr.readers.tabular._text import read_text
