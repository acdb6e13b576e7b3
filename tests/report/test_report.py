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
    assert "no map" in page
    assert "By lead time" not in page
    assert not re.search(r"[> ]nan\b", page)


def test_the_scores_of_each_lead_are_in_the_table(tmp_path):
    results = fx.run(job(save(tmp_path / "f", forecast()), save(tmp_path / "o", observed())))
    fx.report.write_report(results, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(f"<td>{score}</td>" in page for score in ("0.3500", "0.5375", "0.8333"))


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
        [page.documentElement.scrollWidth, [...page.images].map(image => image.naturalWidth)])"""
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
    width, images = json.loads(re.search(r"<title>(\[.*?)</title>", dom)[1])
    assert width <= 360
    assert len(images) == crowded.count("<img")
    assert min(images) > 0
