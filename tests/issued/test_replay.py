"""Random chains of messages, against a replay of them one hour at a time."""

from types import SimpleNamespace

import numpy as np
import pytest

import firm_xr as fx
from tests.issued.support import LEVELS, alert, codes, gauges, info, save

pytestmark = pytest.mark.filterwarnings("ignore::firm_xr.InputWarning")
HOURS, LEADS, COLOURS = np.arange(12, 133, 12), [0, 5, 12, 30], ["green", *LEVELS]


def message(rng, name, sent, earlier):
    kind = rng.choice(["Alert", "Update", "Cancel", "AllClear"], p=[0.4, 0.4, 0.1, 0.1])
    recent = [own.name for own in earlier if own.sent <= sent][-4:]
    onset = sent + int(rng.integers(-4, 30))
    return SimpleNamespace(
        name=name,
        sent=sent,
        kind=kind,
        replaces=[own for own in recent if rng.random() < 0.4 and kind != "Alert"],
        status=rng.choice(["Actual", "Test", "Exercise"], p=[0.86, 0.07, 0.07]),
        onset=onset,
        end=onset + int(rng.integers(-2, 30)),
        level=int(rng.integers(4)),
        places=rng.choice(list("ABC"), rng.integers(1, 4), replace=False).tolist(),
    )


def chains(rng):
    found = []
    for n, sent in enumerate(sorted(rng.integers(0, 120, 30).tolist())):
        found.append(message(rng, f"m{n}", sent, found))
    return found


def written(folder, messages, rng):
    def text(own):
        clear = "<responseType>AllClear</responseType>" * bool(own.kind == "AllClear")
        infos = (
            info(
                own.onset, own.end, COLOURS[own.level], codes(*own.places), event, language + clear
            )
            for event, language in (("Pluie", "<language>fr</language>"), ("Rain", ""))
        )
        kind = own.kind.replace("AllClear", "Update")
        return alert(
            own.name, own.sent, *infos, kind=kind, replaces=own.replaces, status=own.status
        )

    return save(folder, *rng.permutation([*map(text, messages + messages[::3])]))


def replay(messages, place, end, period, cut_off):
    known = [own for own in messages if own.sent <= cut_off and own.status == "Actual"]
    levels = [0]
    for moment in np.arange(end - period, end) + 0.5 if period else [end]:
        board = [own for own in known if own.sent <= moment]
        gone = {name for own in board for name in own.replaces}
        levels += [
            own.level
            for own in board
            if own.kind in ("Alert", "Update")
            and own.name not in gone
            and place in own.places
            and own.onset <= moment < own.end
        ]
    return max(levels)


def in_force(folder, period):
    issued, leads = fx.read_warnings(folder, LEVELS), [f"{lead}h" for lead in LEADS]
    return fx.warnings_in_force(issued, gauges(HOURS), leads=leads, period=f"{period}h").values


@pytest.mark.parametrize("seed", range(16))
def test_categories_agree_and_have_no_hindsight(seed, tmp_path):
    rng, period = np.random.default_rng(seed), (0, 6, 12, 24)[seed % 4]
    messages = chains(rng)
    found = in_force(written(tmp_path, messages, rng), period)
    expected = [
        [[replay(messages, place, end, period, end - lead) for place in "ABC"] for end in HOURS]
        for lead in LEADS
    ]
    assert found.tolist() == expected and found.any()

    late = message(rng, "late", int(rng.integers(20, 100)), messages)
    late.kind, late.status, late.replaces = (
        "Update",
        "Actual",
        [own.name for own in messages if own.sent <= late.sent],
    )
    after = in_force(written(tmp_path, [*messages, late], rng), period)
    is_unknown = HOURS - np.array(LEADS)[:, None] < late.sent
    assert (after[is_unknown] == found[is_unknown]).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_job_gives_the_replays_table_and_notice(seed, tmp_path):
    rng = np.random.default_rng(seed)
    messages, seen = chains(rng), rng.integers(4, size=(len(HOURS), 3))
    gauges(HOURS, seen).to_netcdf(tmp_path / "obs.nc")
    system = {"paths": written(tmp_path / "cap", messages, rng), "levels": LEVELS}
    results = fx.run(
        {
            "service": fx.Service([0.5, 1.5, 2.5], [1, 2, 4], 0.7),
            "forecasts": {"met": system | {"leads": [f"{lead}h" for lead in LEADS]}},
            "observations": {"paths": tmp_path / "obs.nc", "period": "12h"},
            "start": "2024-01",
            "end": "2024-01",
        }
    )
    table, counts, hours = np.zeros((len(LEADS), 4, 4)), np.zeros((3, 11)), np.zeros(3)
    for (row, column), observed in np.ndenumerate(seen):
        end = HOURS[row]
        levels = [replay(messages, "ABC"[column], end, 12, hour) for hour in range(-30, end + 1)]
        for n, lead in enumerate(LEADS):
            table[n, levels[-1 - lead], observed] += 1
        for k in range(observed):
            stands = np.array(levels) > k
            if stands[-13]:
                hours[k] += (notice := stands[-13::-1].argmin() - 1)
                counts[k, 3 + sum(notice >= edge for edge in (1, 3, 6, 12, 24, 48, 72))] += 1
            else:
                counts[k, 2 if stands[-13:].any() else int(stands.any())] += 1
    assert (fx.archive.contingency(results).squeeze().values == table).all()
    assert results.notice_count.values[0].tolist() == counts.tolist()
    assert results.notice_hours.values[0].tolist() == hours.tolist()
