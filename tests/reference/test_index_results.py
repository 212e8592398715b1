"""The index on real counts, against statsmodels on blocks and weights built apart from ours."""

import numpy as np
from numpy.testing import assert_allclose

import wingbeat
from tests.demography.annual_index.plain import glm_year_effects


def test_year_effects_on_the_bbs_match_a_weighted_poisson_glm(shared_data):
    source = shared_data / "bbs" / "states14"
    result = wingbeat.annual_index(source, species="Blue Jay", quiet=True)
    survey = wingbeat.read_survey(source).sel(species="Blue Jay")
    runs = survey[["observed", "observer", "day_of_year"]].to_dataframe().reset_index()
    runs = runs.dropna(subset="observed").fillna({"day_of_year": -99}).sort_values("day_of_year")
    opened = {}
    for run in runs.itertuples():
        earliest = opened.get((run.route, run.observer), -999)
        earliest = run.day_of_year if run.day_of_year > earliest + 19 else earliest
        opened[run.route, run.observer] = earliest
        runs.loc[run.Index, "block"] = f"{run.route} {run.observer} {earliest}"
    south = np.floor(runs.latitude)
    runs = runs.assign(
        count=runs.observed.astype(float),
        stratum=1000 * south + np.floor(runs.longitude),
        area=np.cos(np.radians(south + 0.5)),
    )
    assert_allclose(result.year_effect[0].dropna("year"), glm_year_effects(runs), atol=1e-6, rtol=0)
    assert result.status.sel(year=2020) == "no surveys"
