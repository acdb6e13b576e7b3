"""How producers name and mark things: coordinates, variables, kinds of forecast and flags."""
