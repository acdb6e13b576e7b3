"""Quality flags in synthetic tables, laid out as agencies lay them out."""

import re

import pytest

import firm_xr as fx
from tests.readers.support import DAY, NEXT, read, written

# The headings after the date, a sound row, a flagged one, and the advice.
TABLES = {
    "ECA&D": ("STAID,RR,Q_RR", "7,1.5,0", "7,99,1", "Q_RR=1"),
    "floats": ("station,RR,RR_qc", "7,1.5,0.0", "7,99,2.0", "RR_qc=2"),
    "GHCN": ("ID,RR,M_FLAG,Q_FLAG,S_FLAG", "7,1.5,B,,7", "7,99,,T,7", "Q_FLAG=T"),
    "NOAA": ("STATION,RR,RR_ATTRIBUTES", '7,1.5,",,W,2400"', '7,99,"T,X,7"', "RR_ATTRIBUTES=X"),
    "Canada": ("station,RR (mm),RR Flag,Snow,Snow Flag", "7,1.5,T,0,E", "7,99,A,0,", "RR Flag=A"),
    "MIDAS": ("src_id,RR,ob_day_cnt_q,RR_q", "7,1.5,109,1209", "7,99,,10106", "RR_q=10106"),
    "France": ("NUM_POSTE,RR,QRR,TN,QTN", "7,1.5,1,3,2", "7,99,2,3,1", "QRR=2"),
    "Australia": ("Product code,station,RR,Quality", "X,7,1.5,Y", "X,7,99,N", "Quality=N"),
    "Sweden": ("station,RR,Kvalitet", "7,1.5,G", "7,99,Y", "Kvalitet=Y"),
    "words": ("station,RR,QC flag", "7,1.5,Good", "7,99,Suspect", "QC flag=Suspect"),
}  # fmt: skip


@pytest.mark.parametrize("name", TABLES)
def test_flagged_values_are_reported_with_advice_that_works(name, tmp_path):
    header, sound, flagged, advice = TABLES[name]
    for station in "78":
        rows = (f"2024-03-05,{sound}", f"2024-03-06,{flagged}")
        rows = (row.replace(",7,", f",{station},", 1) for row in rows)
        written(tmp_path, [f"date,{header}", *rows], f"{station}.csv")
    with pytest.warns(fx.InputWarning, match=f"^2 values.*{re.escape(repr(advice))}.*--missing"):
        assert read(tmp_path, variable="RR")[NEXT, "7"] == 99
    for code in (advice, advice.partition("=")[0] + "=*"):
        assert read(tmp_path, variable="RR", missing=code) == {(DAY, "7"): 1.5, (DAY, "8"): 1.5}


def test_flags_of_missing_or_selected_values_need_no_word(tmp_path):
    rows = ["date,station,RR,Q_RR", "2024-03-05,7,1.5,1", "2024-03-06,7,-9999,9"]
    path = written(tmp_path, rows)
    assert read(path, select={"Q_RR": 1}) == {(DAY, "7"): 1.5}
    assert read(path, missing=["-9999", "Q_RR=1"]) == {}


def test_any_column_may_be_declared_and_categories_are_left_out_too(tmp_path):
    rows = ["date,station,tier,state", "2024-03-05,7,red,1", "2024-03-06,7,none,0"]
    found = read(written(tmp_path, rows), variable="tier", missing="state=0")
    assert found == {(DAY, "7"): "red", (NEXT, "7"): ""}


def test_quantiles_and_humidity_are_no_flags(tmp_path):
    path = written(tmp_path, ["date,station,q_10,q_90,q_850", "2024-03-05,7,1,4,0.01"])
    assert read(path, variable="q_10") == {(DAY, "7"): 1}
