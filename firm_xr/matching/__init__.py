"""Pair forecasts with everything else: coordinates, valid time, units and ties. Internal."""
