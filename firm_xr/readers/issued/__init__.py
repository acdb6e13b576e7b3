"""Issued warnings, from CAP, GeoJSON, shapefiles and tables."""
