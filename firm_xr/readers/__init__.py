"""One reader for each format: list a file's fields, and read some. Internal."""

from firm_xr.readers._file import Stored
from firm_xr.readers._formats import SUFFIXES, binary_format, is_zarr, opened
from firm_xr.readers._layout import Layout
from firm_xr.readers._scan import RESULTS_MARK, FileIndex, Form, form_of, scan
from firm_xr.readers._source import Source, UnreadableFileError, unreadable
from firm_xr.readers.tabular._counts import read_counts
from firm_xr.readers.tabular._csv import read_stations
from firm_xr.readers.tabular._sheet import read_text
