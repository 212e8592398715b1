import json

import numpy as np
import pytest

from tests.cluster.runtime.replay import by_cost, by_forecast
from tests.cluster.scripted import new_job, run_here
from wingbeat.cluster.runtime import progress
from wingbeat.cluster.runtime.forecast import Forecast, work_order


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("power", [0, 0.4, 1])
def test_the_time_left_is_right_within_a_factor_of_two(power, workers):
    """However time grows with the guessed cost: not at all, or in proportion."""
    rng = np.random.default_rng(0)
    costs = {f"bird {number}": cost for number, cost in enumerate(rng.lognormal(0, 1.2, 200))}
    seconds = {name: cost**power * rng.lognormal(0, 0.5) for name, cost in costs.items()}
    ratios = by_forecast(costs, seconds, workers)
    assert min(ratios) > 0.5 and max(ratios) < 2
    assert power == 1 or min(by_cost(costs, seconds, workers)) < 0.5


def test_one_very_slow_species_says_little_of_the_others():
    forecast = Forecast({f"bird {number}": 1 for number in range(100)})
    for number in range(20):
        forecast.finish(f"bird {number}", 1 if number else 100)
    assert forecast.seconds_left({}, workers=1) == pytest.approx(80, rel=0.2)


def test_two_slow_species_early_in_a_small_run_do_not_double_the_time_left():
    forecast = Forecast({f"bird {number}": 1 for number in range(50)})
    for number, seconds in enumerate([1, 1, 6, 1, 6]):
        forecast.finish(f"bird {number}", seconds)
    assert 45 < forecast.seconds_left({}, workers=1) < 90


@pytest.mark.parametrize("workers", [1, 2])
def test_scarce_species_that_take_long_do_not_come_as_a_late_surprise(workers):
    costs = {f"bird {cost}": cost for cost in range(1, 201)}
    seconds = {name: 20 if cost in (2, 5, 9) else 1 for name, cost in costs.items()}
    ratios = by_forecast(costs, seconds, workers)
    assert min(ratios) > 0.5 and max(ratios) < 2


def test_sparse_species_go_first_and_the_costliest_soon_after():
    costs = {f"bird {cost}": cost for cost in range(100)} | {"sparse": 0}
    order = [costs[name] for name in work_order(costs)]
    assert sorted(order) == sorted(costs.values()) and order[:3] == [0, 0, 99]
    assert set(range(90, 100)) < set(order[:18]) and min(order[2:18]) < 25


def test_the_percentage_counts_species(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LINE_SECONDS", 0)
    job = new_job(tmp_path, species=["Avocet", "Bittern", "Crake", "Dunlin"])
    job.cost = {"Avocet": 100, "Bittern": 1, "Crake": 0, "Dunlin": 0}.get
    run_here(job, tmp_path / "store", {"cluster.log_format": "json"}, quiet=False, until="fit")
    events = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    shown = [(e["fraction"], e["species_done"], e["running"]) for e in events if "running" in e]
    assert shown[2:] == [(0.5, 2, ["Avocet"]), (0.75, 3, ["Bittern"]), (1, 4, [])]
    assert progress.percent(0.998) == "99%"
