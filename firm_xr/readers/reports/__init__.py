"""Reports of events, such as hail or lightning, from tables, GeoJSON and shapefiles."""
