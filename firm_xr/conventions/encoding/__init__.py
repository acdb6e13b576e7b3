"""What stored numbers mean: packing, missing values, units, and ties with a threshold."""
