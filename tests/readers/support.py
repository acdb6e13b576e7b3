"""Write small tables, and see what is read from them."""

import pandas as pd

import firm_xr as fx

DAY, NEXT = pd.Timestamp("2024-03-05"), pd.Timestamp("2024-03-06")


def written(folder, lines, name="table.csv"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


def read(path, **options):
    """Each value that is not missing, by its labels."""
    return fx.open_archive(path, **options).to_series().dropna().to_dict()
