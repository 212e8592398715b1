"""Reports of unfinished, tiny and unplaced runs, and the demo."""

import numpy as np
import pandas as pd
import pytest

import wingbeat
from tests.cluster.helpers import QUICK, run_in_process
from tests.helpers import exit_status
from tests.wingbeat.reporting.runs import (
    assert_no_leaks,
    awkward_survey,
    drawn_figures,
    visible_text,
)


def reported(store):
    file = store.with_suffix(".html")
    assert exit_status("report", store, "--out", file) == 0
    text = visible_text(file)
    assert_no_leaks(text)
    return text, " ".join(drawn_figures(file))


def test_an_unfinished_run_says_what_it_lacks_at_every_stage(tmp_path, capsys):
    survey, store = tmp_path / "survey.csv", tmp_path / "run.zarr"
    awkward_survey().to_csv(survey, index=False)

    run_in_process(survey, store, QUICK, until="survey")
    text, figures = reported(store)
    assert "5 of its 5 species have not been fitted" in text
    assert "no findings" in text
    assert figures == "1"
    with pytest.raises(wingbeat.InputError, match="no trends"):
        wingbeat.figures.abundance_trends(store)

    run_in_process(survey, store, QUICK, species="Wren", until="aggregate")
    text, figures = reported(store)
    assert text.index("4 of its 5 species have not been fitted") < text.index("Totals only")
    assert "no results yet from trends and maps" in text
    assert figures == "1 S4"

    out = tmp_path / "export"
    out.mkdir()
    (out / "grid.tif").write_text("from another run")
    capsys.readouterr()
    assert exit_status("export", store, "--out", out, "--no-figures") == 0
    printed = capsys.readouterr().out
    assert "This run is unfinished" in printed
    assert "not part of this export: grid.tif" in printed
    assert "This run is unfinished" in (out / "ABOUT.txt").read_text(encoding="utf-8")
    assert set(pd.read_csv(out / "species_rates.csv").species) == {"Wren"}


def test_one_species_without_coordinates(tmp_path):
    survey, store = tmp_path / "survey.csv", tmp_path / "run.zarr"
    table = awkward_survey().query("species == 'Wren'")
    table[["route", "year", "count"]].to_csv(survey, index=False)
    run_in_process(survey, store, QUICK | {"fit.max_abundance_cv": 100})  # its CV is near the limit

    text, figures = reported(store)
    assert figures == "1 2 3 4 5 A1 S3 S4"
    assert "Findings Unnamed species" in text
    assert "There are no maps. The survey gives no coordinates." in text
    assert "not finished" not in text
    assert exit_status("export", store, "--out", tmp_path / "out", "--no-figures") == 0
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".csv", ".txt"}


def test_the_demo_runs_every_stage_and_recovers_its_truth(tmp_path, capsys):
    assert exit_status("demo", "--out", tmp_path, "--set", "fit.draws=100") == 0
    printed, report = capsys.readouterr().out, tmp_path / "report.html"
    assert printed.splitlines()[-1].endswith(f"simulated survey is at {report}")
    assert "These data are simulated." in visible_text(report)[:300]
    assert " ".join(drawn_figures(report)) == "1 2 3 4 5 A1 A2 S1 S2 S3 S4 S6"

    truth = pd.read_csv(tmp_path / "survey-truth.csv")
    birds = truth.pivot_table("abundance", "year", "route", "sum")
    true = np.polyfit(birds.index, birds, 1)[0]
    trends = wingbeat.open_run(tmp_path / "run.zarr")["trends/route"].sel(metric="abundance")
    above = (trends.lower <= true) | (trends.draw_lower <= true)
    held = int((above & ((true <= trends.upper) | (true <= trends.draw_upper))).sum())
    assert f"Routes' trends: {held} of 64 intervals" in printed
    assert held >= 53  # fewer has a chance of 0.001 at 93%, the cover of 100 draws' quantiles
