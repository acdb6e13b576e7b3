"""Errors and warnings carry the options that they advise, as data."""

import pickle
import shlex

import pytest

import firm_xr as fx
from firm_xr._errors import advice_of
from firm_xr.cli._parser import parser
from firm_xr.cli._settings import job_of
from firm_xr.options import Advice
from tests.archive.support import job

JOB = "score --forecast a=x --forecast b=y --obs z --thresholds 1"


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        (Advice("obs", "utc_offset", "-5h"), -18_000),
        (Advice("obs", "units", "0.1 mm"), "0.1 mm"),
        (Advice("obs", "missing", [-999, "flag=M"]), ("-999", "flag=M")),
        (Advice("obs", "select", {"level": 850, "id": "A"}), (("level", "850"), ("id", "A"))),
        (Advice("obs", "accumulate", True), True),
        (Advice("forecast", "deaccumulate", True, "b"), True),
        (Advice("forecast", "period", "6h", "b"), 21_600),
        (Advice("forecast", "date_order", "dmy", "b"), "dmy"),
        (Advice("job", "maps", False), False),
    ],
    ids=lambda item: getattr(item, "key", ""),
)
def test_its_command_line_sets_the_option(advice, expected):
    parsed = job_of(parser().parse_args(shlex.split(f"{JOB} {advice.command_line}")))
    holder = {"job": parsed, "obs": parsed.observations, "forecast": parsed.forecasts[1]}
    assert getattr(holder[advice.section], advice.key) == expected


def test_an_error_keeps_it_on_the_way_from_a_worker(fcst_file, tmp_path):
    (tmp_path / "obs.csv").write_text("date,rain\n01/02/2024,1\n02/02/2024,2\n")
    with pytest.raises(fx.InputError, match="--date-order") as caught:
        fx.run(job(fcst_file, tmp_path / "obs.csv"))
    (advice,) = advice_of(pickle.loads(pickle.dumps(caught.value)))
    assert (advice.section, advice.key) == ("obs", "date_order")


def test_a_warning_keeps_it_when_a_job_gives_it_again(fcst_file, tmp_path):
    (tmp_path / "obs.csv").write_text("date,station,rain\n2024-02-22,00123,1\n2024-02-23,00123,2\n")
    with pytest.warns(fx.InputWarning) as caught:
        fx.run(job(fcst_file, tmp_path / "obs.csv"))
    advised = [advice for warning in caught for advice in advice_of(warning.message)]
    assert Advice("obs", "stamp", "start") in advised
