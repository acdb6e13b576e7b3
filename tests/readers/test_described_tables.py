"""Tables that the user describes with options, and tables that are not text."""

import pandas as pd

from firm_xr.readers import Source
from firm_xr.readers.tabular._table_reader import read_dataframe


def test_a_dataframe_has_its_dates_in_the_index():
    times = pd.date_range("2024-03-05 10:00", periods=2, freq="h", tz="Australia/Brisbane")
    reader = read_dataframe(pd.DataFrame({"a": [1.0, 2], "b": [3, 4]}, times), Source(role="obs"))
    (group,) = reader.groups()
    assert group.valid == [time.timestamp() for time in times]
    assert reader.file.variables["value"].values.tolist() == [[1, 2], [3, 4]]
