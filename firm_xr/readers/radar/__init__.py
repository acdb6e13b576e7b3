"""Radar composites in HDF5, in ODIM's layout or in KNMI's, presented as named arrays."""
