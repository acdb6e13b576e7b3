import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import firm_xr as fx
from tests.archive.support import SERVICE, forecast, job, observed, save
from tests.support import rain

HOSTILE = "<script>alert(1)</script> $x^$ 東京 " + "long" * 20
DAYS = xr.date_range("2024-01-01", periods=200)
TRUTH = (
    rain(0, 0, valid_time=200, site=4)
    .assign_coords(valid_time=DAYS, site=["<i>", "b", "c", "d"])
    .rename("rain")
)


def page_of(folder, systems, obs=TRUTH, **settings):
    forecasts = {
        name: save(folder / str(n), array) for n, (name, array) in enumerate(systems.items())
    }
    results = fx.run(
        {
            "service": SERVICE,
            "forecasts": forecasts,
            "observations": save(folder / "o", obs),
            **settings,
        }
    )
    fx.report.write_report(results, folder / "report.html", title=HOSTILE)
    return (folder / "report.html").read_text(encoding="utf-8")


def headline(page):
    return html.unescape(re.search(r'class="headline">(.*?)</p>', page)[1])


def noisy(seed, size):
    return TRUTH + size * np.random.default_rng(seed).standard_normal(TRUTH.shape)


@pytest.mark.parametrize(
    ("systems", "expected"),
    [
        (
            {"bad": noisy(1, 9), "good": noisy(2, 2)},
            "“good” is ahead of “bad”, and the difference is distinguishable from noise.",
        ),
        (
            {"a": noisy(1, 5), "b": noisy(2, 5)},
            "but the difference is not distinguishable from noise.",
        ),
        ({"a": noisy(1, 5), "b": noisy(1, 5)}, "“a” and “b” score the same."),
        ({"a": noisy(1, 2)}, "“a” is ahead of never warning, and"),
        ({"a": TRUTH + 99}, "Never warning is ahead of “a”, and"),
        ({"a": TRUTH * np.nan}, "There is nothing to score."),
    ],
)
def test_the_verdict(systems, expected, tmp_path):
    assert expected in headline(page_of(tmp_path, systems))


def test_no_events_no_leads_and_no_coordinates(tmp_path):
    page = page_of(tmp_path, {"a": 0 * TRUTH}, 0 * TRUTH)
    assert "No event was observed" in page
    assert [step[:26] for step in steps(page)] == ["Score a period with events"]
    assert "no map" in page
    assert "By lead time" not in page
    assert not re.search(r"[> ]nan\b", page)


def test_the_scores_of_each_lead_are_in_the_table(tmp_path):
    results = fx.run(job(save(tmp_path / "f", forecast()), save(tmp_path / "o", observed())))
    fx.report.write_report(results, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(f"<td>{score}</td>" in page for score in ("350.0", "537.5", "833.3"))
    assert "per 1,000 cases" in page


def steps(page):
    return [html.unescape(step) for step in re.findall(r"<li>(.*?)</li>", page)]


def test_a_new_cut_is_advised_only_where_it_gains(tmp_path):
    factors = xr.DataArray([1.0, 3.0], {"lead_day": [1, 2]})
    page = page_of(tmp_path, {"a": (TRUTH.round() * factors).rename("rain")}, TRUTH.round())
    (step,) = [step for step in steps(page) if "lowers the score" in step]
    # Whole numbers above 5 and 12 are forecast as at least 18 and 39.
    cuts = re.match(
        r"At day 2, .* above (\S+) rather than 5, .* above (\S+) rather than 12: on held-out", step
    )
    assert 15 <= float(cuts[1]) < 18
    assert 36 <= float(cuts[2]) < 39


def test_a_chance_that_equals_the_advised_cut_is_not_warned(tmp_path):
    # One member of two always warns, so only a chance above a half says anything.
    members = xr.concat([TRUTH, TRUTH + 99], "member")
    page = page_of(tmp_path, {"a": members})
    assert "level 1 when the chance is above 50% rather than 30%" in page


def test_advice_for_frost_says_which_side_and_when_levels_cross(tmp_path):
    # It is 4 too cold, and the second level is out of reach of the observations.
    obs = TRUTH.copy(data=np.random.default_rng(0).integers(-1, 6, TRUTH.shape).astype(float))
    fcst = obs.where(obs > 0, 0) - 4
    service = SERVICE | {"thresholds": [0, -2], "threshold_weights": [1, 1e-4], "comparison": "<="}
    page = page_of(tmp_path, {"a": fcst.rename("t")}, obs.rename("t"), service=service)
    (step,) = [step for step in steps(page) if "lowers the score" in step]
    cut = re.match(r"Issue level 1 when the forecast is at or below (\S+) rather than 0:", step)
    assert -4 <= float(cut[1]) < -3
    assert "out of order" in step


def test_dates_with_no_case_are_neither_quoted_nor_held_out(tmp_path):
    days = xr.date_range("2024-01-01", periods=500)
    obs = rain(0, 0, valid_time=500, site=60).assign_coords(valid_time=days).rename("rain")
    page = page_of(tmp_path, {"a": 3 * obs}, obs.where(obs.valid_time < days[91]))
    assert "valid 2024-01-01 to 2024-03-31" in page
    assert "lowers the score" in page


def test_a_biased_system_may_lead_once_it_is_mended(tmp_path):
    page = page_of(tmp_path, {"sharp": 3 * TRUTH, "vague": noisy(1, 2)})
    assert "Prefer “vague” to “sharp”." in steps(page)
    assert "“sharp” would then score lower than “vague”" in page


def test_a_preference_names_the_leads_where_it_fails(tmp_path):
    first = xr.DataArray([True, False, False], {"lead_day": [1, 2, 3]})
    systems = {"a": noisy(1, 9).where(first, TRUTH), "b": TRUTH.where(first, noisy(2, 12))}
    assert "Prefer “a” to “b”, except at day 1." in steps(page_of(tmp_path, systems))


@pytest.mark.parametrize("seed", range(3))
def test_no_cut_is_advised_for_an_ideal_forecast(tmp_path, seed):
    signal, noise = 3 * np.random.default_rng(seed).standard_normal((2, *TRUTH.shape))
    ideal = TRUTH.copy(data=8 + signal + 3 * 0.5244)  # the 0.7 quantile
    page = page_of(tmp_path, {"a": ideal}, TRUTH.copy(data=(8 + signal + noise).clip(0)))
    assert any(step.startswith("Keep the present rule") for step in steps(page))


def test_the_scorecard_marks_real_differences_by_region(tmp_path):
    sides = {"side": ("site", ["east", "east", "west", "west"])}
    good = noisy(1, 9).where(TRUTH.site.isin(["c", "d"]), TRUTH)
    systems = {"old": noisy(1, 9).assign_coords(sides), "new": good.assign_coords(sides)}
    page = html.unescape(page_of(tmp_path, systems, by=["side"]))
    assert page.count('class="scorecard"') == 1
    tiles = re.findall(r'<th scope="row">(.*?)</th><td class="tile (\w+)"><strong>(.*?)<', page)
    assert tiles[1:] == [("east", "better", "−100%"), ("west", "unclear", "0%")]


def test_the_verdict_gives_the_leaders_margin_whichever_is_the_baseline(tmp_path):
    good, bad = noisy(2, 2), noisy(1, 9)
    service = fx.Service(**SERVICE)
    tested = fx.compare({"bad": bad, "good": good}, TRUTH, service, method="relative").isel(
        system=1
    )
    names = ("change", "change_upper", "change_lower")
    margin = "It is {:.0%} better, between {:.0%} and {:.0%}.".format(*(-tested[n] for n in names))
    assert headline(page_of(tmp_path, {"bad": bad, "good": good})).endswith(margin)
    assert headline(page_of(tmp_path, {"good": good, "twin": good, "bad": bad})).endswith(margin)


def test_an_open_verdict_says_what_is_ruled_out_and_what_would_settle_it(tmp_path):
    page = page_of(tmp_path, {"a": noisy(1, 5), "b": noisy(2, 5)})
    worse, better = re.search(r"between (\S+) worse and (\S+) better", headline(page)).groups()
    assert f"rules out its being more than {better} better, or more than {worse} worse" in page
    assert re.search(r"would take a record (roughly|over) \d+ times as long", page)


def test_a_storms_places_and_leads_make_one_entry(tmp_path):
    obs = xr.zeros_like(rain(0, 0, valid_time=200, site=150)).rename("rain")
    obs = obs.assign_coords(valid_time=DAYS, site=[f"s{n}" for n in range(150)])
    obs[50:52], obs[51, 7], obs[120, 3] = 20, 30, 6
    fcst = (0 * obs + xr.DataArray([0, 0], {"lead_day": [1, 2]})).rename("rain")
    page = html.unescape(page_of(tmp_path, {"a": fcst}, obs))
    table = re.search("The worst misses of.*?</table>", page, re.DOTALL)[0]
    rows = [re.findall("<td.*?>(.*?)<", row) for row in table.split("<tr>")[2:]]
    # The storm alone fills the list of cases, and yet the lesser miss is there.
    assert [row[:4] for row in rows] == [
        ["2024-02-21", "s7", "no warning", "30"],
        ["2024-04-30", "s3", "no warning", "6"],
    ]
    assert "Start with 2024-02-21 at s7" in page


def test_a_difference_has_one_sign_whichever_system_leads(tmp_path):
    leads = xr.DataArray([0, 0], {"lead_day": [1, 2]})
    systems = {name: (noisy(1, size) + leads).rename("rain") for name, size in (("a", 2), ("b", 9))}
    page = page_of(tmp_path, systems)
    gap = re.search(r"“b” minus “a” is (\S+) per 1,000 cases,", page)[1]
    assert gap.startswith("+")
    assert page.count(f"<td>{gap}<small>") == 2


def test_findings_come_first_and_name_no_folder(tmp_path):
    (tmp_path / "o").mkdir()
    (tmp_path / "o" / "read me.txt").write_text("These are gauges.")
    with pytest.warns(fx.InputWarning, match=re.escape(str(tmp_path))):
        page = page_of(tmp_path, {"a": noisy(1, 1)}, TRUTH.shift(valid_time=1))
    assert page.index("The input may be wrong") < page.index('class="headline"')
    assert "read me.txt" in page
    assert tmp_path.name not in page


def test_only_a_report_is_replaced(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(fx.InputError, match="not a firm-xr report"):
        page_of(tmp_path, {"a": TRUTH})
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    leads = xr.DataArray(np.arange(30), {"lead_hour": np.arange(30) * 6})
    places = {
        "lat": ("site", [1, 2, 3, 4]),
        "lon": ("site", [1, 3, 2, 4]),
        "side": ("site", ["<b>", "e"] * 2),
    }
    systems = {
        name: (noisy(n, 3) + leads / 9).rename("rain").assign_coords(places)
        for n, name in enumerate([HOSTILE, "b"])
    }
    service = SERVICE | {"labels": ["<u>", "amber", "red"]}
    return page_of(
        tmp_path_factory.mktemp("report"), systems, service=service, by=["side", "time.season"]
    )


def test_users_text_is_escaped_and_nothing_is_fetched(crowded):
    assert not re.search("<(script|i|b|u|link)[> ]", crowded)
    assert html.escape(HOSTILE) in crowded
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', crowded)} == {"data:"}


def test_it_fits_a_phone_in_chromium(crowded, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    measure = """const page = this.contentDocument; document.title = JSON.stringify(
        [page.documentElement.scrollWidth,
        [...page.querySelectorAll('.scroll')].map(box => box.scrollWidth - box.clientWidth),
        [...page.images].map(image => image.naturalWidth)])"""
    (tmp_path / "phone.html").write_text(
        f'<meta charset="utf-8"><iframe width="360" onload="{measure}" '
        f'srcdoc="{html.escape(crowded)}"></iframe>',
        encoding="utf-8",
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "phone.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, timeout=100, check=True).stdout.decode()
    width, overflows, images = json.loads(re.search(r"<title>(\[.*?)</title>", dom)[1])
    assert width <= 360
    assert not any(overflows)
    assert len(images) == crowded.count("<img")
    assert min(images) > 0


def test_a_discounted_score_has_its_units(tmp_path):
    service = SERVICE | {"discount_distance": 5, "units": "mm"}
    page = page_of(tmp_path, {"a": noisy(1, 9), "b": noisy(2, 2)}, service=service)
    assert re.search(r"“b” scores [\d.,]+ mm per [^<]+ is −[\d.,]+ mm per ", page)
    captions = [own for own in re.findall(r"<caption>(.*?)</caption>", page) if " per " in own]
    assert len(captions) == 4
    assert all(" in mm per " in own for own in captions)


def test_a_lone_system_is_measured_against_persistence(tmp_path):
    fcst = (noisy(1, 2) + xr.DataArray([0, 0], {"lead_day": [1, 2]})).rename("rain")
    assert "“a” minus “persistence” is −" in page_of(tmp_path, {"a": fcst}, persistence=True)
