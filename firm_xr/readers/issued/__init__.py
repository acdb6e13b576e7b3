"""Issued weather warnings, from CAP, GeoJSON, shapefiles and tables.

Every format is parsed into `RawWarning`s: named text fields, with an outline. Each becomes an
`IssuedMessage`, in which the fields have roles such as onset and level. The `MessageLog` of all
messages works out what replaced what, and gives the table of the warnings that count.
"""
