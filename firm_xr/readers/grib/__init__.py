"""GRIB, message by message."""
