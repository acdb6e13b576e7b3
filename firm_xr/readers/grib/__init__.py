"""GRIB 1 and 2, read message by message.

`_scanning` finds the messages, `_products` and `_timed_messages` say what each holds and when,
`_choice` picks those that the user means, and `_grib_reader` lists and reads them as fields.
"""
