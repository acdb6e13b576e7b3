"""Read a DataArray, Dataset or DataFrame that the user gave in place of files.

It stands for one file, with a label for its path. `open_reader` comes here for its `FieldReader`,
and from there it goes the same way as any file.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from firm_xr.conventions import PERIODS_KEY, FieldTimes, TimeCoordinates, stated_index, to_dates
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
        data = _with_period_starts(data).to_dataset(name=name)
        # The array is the data, even if its name is a coordinate's, as "altitude" is.
        source = replace(source, variable=source.variable or name)
    return read_dataset(data, source, format_name, has_default_fill=True)


def _with_period_starts(array: xr.DataArray) -> xr.DataArray:
    """Make a coordinate of any periods that `open_archive` or `to_windows` put in its encoding."""
    timing = TimeCoordinates.of(array) if array.encoding.get(PERIODS_KEY) is not None else None
    if timing is None or timing.valid is None:
        return array
    times = FieldTimes.of(array, timing)
    index = stated_index(array, times)
    starts = xr.Variable(
        tuple(times.sizes), np.reshape(index.valid - index.period, tuple(times.sizes.values()))
    )
    valid_dims = array[timing.valid].dims
    starts = starts.min([dim for dim in starts.dims if dim not in valid_dims]).transpose(
        *valid_dims
    )
    return array.assign_coords(start_time=(valid_dims, to_dates(starts.values, index.calendar)))
