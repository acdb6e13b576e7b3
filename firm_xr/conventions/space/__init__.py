"""Where values are: grids and stations, their positions on the globe, and their cells."""
