"""What the readers of NetCDF, Zarr, radar composites and tables share.

Each of them presents its file as an `ArrayFile`: named arrays with dims and attributes, as in
NetCDF. `ArrayFileReader` then finds the variable, its times and its places by one set of rules.
"""
