"""Issued weather warnings, from CAP, GeoJSON, shapefiles and tables.

Each format gives `RawWarning`s: named fields of text, with an outline. Each becomes an
`IssuedMessage`, in which the fields have roles such as onset and level. The `MessageLog` of all
messages works out what replaced what, and gives the table of the warnings that count.
"""
