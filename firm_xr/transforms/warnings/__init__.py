"""Turn issued weather warnings into fields: the places that each covers, and when it counts."""
