"""Read a DataArray, Dataset or DataFrame that the user gave in place of files.

It stands for one file, with a label for its path. `open_reader` comes here for its `FieldReader`,
and from there it goes the same way as any file.
"""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
import xarray as xr

from firm_xr.readers._reader import FieldReader
from firm_xr.readers._source import InMemory, Source
from firm_xr.readers._xarray_backends import read_dataset
from firm_xr.readers.tabular._table_reader import read_dataframe

DATA_TYPES = (xr.DataArray, xr.Dataset, pd.DataFrame)


def read_in_memory(given: InMemory, source: Source) -> FieldReader:
    """Its reader for these options, which is made once."""
    source = replace(source, data=None)  # or the readers' caches would keep the data alive
    if source not in given.readers:
        given.readers[source] = _new_reader(given.data, source)
    reader: FieldReader = given.readers[source]
    return reader


def _new_reader(data: xr.DataArray | xr.Dataset | pd.DataFrame, source: Source) -> FieldReader:
    if isinstance(data, pd.DataFrame):
        return read_dataframe(data, source)
    format_name = type(data).__name__
    if isinstance(data, xr.DataArray):
        name = "unnamed" if data.name is None or data.name in data.coords else str(data.name)
        data = data.to_dataset(name=name)
        # The array is the data, even if its name is a coordinate's, as "altitude" is.
        source = replace(source, variable=source.variable or name)
    return read_dataset(data, source, format_name, has_default_fill=True)
