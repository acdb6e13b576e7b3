"""What times mean: dates, zones, runs, leads, periods, and the index that lists fields by them."""
