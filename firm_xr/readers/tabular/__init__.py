"""Tables of values at stations, however an agency or a spreadsheet wrote them.

CSV, xlsx, Parquet and SQLite become a `TextTable` of text cells first. `_dated_table` tidies it,
`_pivoting` turns its rows into an array over time and station, and `_table_reader` hands that
to the reader of named arrays. Lists of stations and contingency tables are read here too.
"""
