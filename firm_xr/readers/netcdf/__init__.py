"""NetCDF 3 and 4: opening a file safely, presenting it as named arrays, and reading it quickly."""
