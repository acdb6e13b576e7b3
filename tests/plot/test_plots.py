"""Each picture shows the numbers that it was given, under labels that say what they are."""

import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import firm_xr as fx
from tests.support import OCF, close, rain

SERVICE = fx.Service([3, 9], [1, 4], 0.7, 2, units="mm")
HOURS = np.array([6, 12, 18], "timedelta64[h]")
MEMBERS = rain(0, time=150, step=3, lat=2, lon=4, member=5).assign_coords(
    step=HOURS, lon=[358, 359, 0, 1]
)
MEMBERS.time.attrs["standard_name"] = "time"
OBS = rain(1, time=150, lat=2, lon=4).assign_coords(lon=MEMBERS.lon)
LEVELS = [0.3, 0.5, 0.7]


@pytest.fixture
def ax():
    own = Figure().subplots()
    yield own
    own.figure.savefig(io.BytesIO(), format="png")


def test_bars_split_the_score(ax):
    parts = fx.decompose(MEMBERS, OBS, SERVICE, preserve_dims="step")
    assert fx.plot.score_by_lead(parts.expand_dims(system=["$_^"]), ax) is ax
    heights = np.reshape([bar.get_height() for bar in ax.patches], (2, 3))
    close(
        heights, [parts.miss_penalty.sum("threshold"), parts.false_alarm_penalty.sum("threshold")]
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Lead time (hours)",
        "Mean FIRM score (mm)\nlower is better",
    )
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["6", "12", "18"]


def test_many_leads_are_lines_in_days(ax):
    score = xr.DataArray(
        np.arange(30.0), {"lead": ("lead", np.arange(30) * 24, {"units": "hours"})}
    )
    close(fx.plot.score_by_lead(score, ax).lines[0].get_xydata(), np.arange(30)[:, None] * [1, 1])
    assert ax.get_xlabel() == "Lead time (days)"


def test_differences_leave_out_the_baseline(ax):
    result = fx.compare({"a": MEMBERS, "b": MEMBERS + 2}, OBS, SERVICE, preserve_dims="step")
    (bars,) = fx.plot.differences(result, ax).collections
    close(np.array(bars.get_segments())[..., 1].T, [result.lower[1], result.upper[1]])


def test_a_table_and_a_matrix(ax):
    assert [text.get_text() for text in fx.plot.contingency(OCF, ax).texts][:3] == [
        "77,984",
        "259",
        "37",
    ]
    ax.clear()
    fx.plot.scoring_matrix(fx.Service([50, 100], [1, 4], 0.75), ax)
    assert " ".join(text.get_text() for text in ax.texts) == "0 0.75 3.75 0.25 0 3 1.25 1 0"


def test_a_map_across_the_seam_is_one_piece(ax):
    score = fx.score(MEMBERS, OBS, SERVICE, preserve_dims=["lat", "lon"])
    close(fx.plot.score_map(score.T, ax).collections[0].get_array(), score.values)
    assert ax.get_xlim() == (-2.5, 1.5)


def test_a_difference_map_of_stations_is_centred_on_zero(ax):
    gap = xr.DataArray(
        [-1.0, 3, np.nan], {"lat": ("site", [1, 2, 3]), "lon": ("site", [4, 5, 6])}, "site"
    )
    missing, dots = fx.plot.difference_map(gap, ax).collections
    assert (dots.get_clim(), missing.get_offsets().tolist()) == ((-3, 3), [[6, 3]])


def test_time_is_not_joined_across_seasons(ax):
    days = np.array([0, 1, 2, 200, 201], "datetime64[D]").astype("datetime64[s]")
    fx.plot.score_through_time(xr.DataArray([3.0, 0, 6, 1, 1], {"time": days}), ax, window=3)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1.5, 3, 3], [1, 1]]


def test_contributions_are_largest_first(ax):
    result = fx.spatial.contributions(MEMBERS, OBS, SERVICE, by=(OBS.lon > 0).rename("side"))
    close(
        [bar.get_width() for bar in fx.plot.contributions(result, ax).patches],
        np.sort(result.share)[::-1],
    )


@pytest.mark.parametrize(
    ("name", "variable", "make"),
    [
        ("level_sweep", "score", lambda: fx.design.level_sweep(MEMBERS, OBS, SERVICE, LEVELS)),
        ("alpha_sweep", "score", lambda: fx.design.alpha_sweep(MEMBERS, OBS, SERVICE, LEVELS)),
        ("scale_sweep", "skill", lambda: fx.spatial.scale_sweep(MEMBERS, OBS, SERVICE, [1, 2])),
        ("murphy", "score", lambda: fx.murphy(MEMBERS, OBS, range(20), 0.7)),
        (
            "early_warning",
            "penalty",
            lambda: fx.design.early_warning(
                MEMBERS[:, 2], MEMBERS[:, 0], SERVICE, LEVELS, 1 - np.eye(3)
            ),
        ),
    ],
)
def test_curves(name, variable, make, ax):
    result = make()
    close(getattr(fx.plot, name)(result, ax).lines[0].get_ydata(), result[variable].values)
    assert "is better" in ax.get_ylabel()


def test_the_huber_areas_are_as_alpha_to_its_complement(ax):
    fx.plot.huber_quantile(fx.Distribution(stats.norm), 0.75, 1, ax)
    outlines = (shape.get_paths()[0].vertices.T for shape in ax.collections)
    lower, upper = (abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) for x, y in outlines)
    assert lower / upper == pytest.approx(3, rel=1e-4)


def test_too_many_dims_say_what_to_do(ax):
    with pytest.raises(fx.InputError, match=r"\['lat', 'lon'\]. Select"):
        fx.plot.score_by_lead(fx.score(MEMBERS, OBS, SERVICE, reduce_dims="time"), ax)
