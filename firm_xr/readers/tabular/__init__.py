"""Tables of stations, however an agency or a spreadsheet wrote them."""
