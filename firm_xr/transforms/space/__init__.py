"""Bring fields to other places: stations, other grids, boxes, districts and neighbourhoods."""
