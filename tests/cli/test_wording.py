"""What `inspect` and `score` say to a new user, and whether their advice can be followed."""

import pytest

from firm_xr.cli import main

SERVICE = ["--thresholds", "10", "--threshold-weights", "2", "--alpha", "0.75"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def printed(*words):
        main(list(words))
        return capsys.readouterr()

    return printed


def test_inspect_gives_a_fault_once_and_does_not_presume_a_forecast(tmp_path, run):
    rows = "site;date;rain;temp\nBega;01/03/2024;12;18\nBega;02/03/2024;-999;17\n"
    (tmp_path / "a.csv").write_text(rows)
    assert run("inspect", "a.csv").err.count("ambiguous") == 1
    words = ["inspect", "a.csv", "--date-order", "dmy"]
    assert "--obs-var" in run(*words).out
    out, err = run(*words, "--obs-var", "rain", "--obs-period", "24h")
    assert "the input are -999" in err
    assert "1 station, identified by 'site'" in out
    assert "period 24 h" in " ".join(out.split())


@pytest.mark.parametrize(("heading", "cell"), [("", ""), (",station", ",Bega")])
def test_the_advice_for_a_column_for_each_member_leads_to_a_score(tmp_path, run, heading, cell):
    (tmp_path / "f.csv").write_text("date,a,b,c\n2024-03-01,0,0,20\n2024-03-02,0,0,0\n")
    (tmp_path / "o.csv").write_text(f"date,rain{heading}\n2024-03-01,0{cell}\n2024-03-02,0{cell}\n")
    words = ["score", "--forecast", "f.csv", "--obs", "o.csv", *SERVICE]
    assert run(*words).err.split("give ")[1].startswith("--kind ensemble")
    out, err = run(*words, "--kind", "ensemble")
    assert "a, b, c of the forecast 'forecast' are all taken as members" in err
    assert out.startswith("FIRM score (threshold 10; weight 2; alpha 0.75)")
    assert " 0.25000000 " in out  # one false alarm, at 2 × 0.25, in two cases
