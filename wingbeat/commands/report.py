"""`wingbeat report`: a run's findings as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from wingbeat.commands.shared import Store, console
from wingbeat.reporting.helper import Helper

_ROUTES_FOR_THREADS = 100  # on fewer, they mostly wait for Python's lock


def command(
    store: Store,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The HTML file to write.")],
    index: Annotated[
        Path | None,
        typer.Option(
            "--index", metavar="DIR", help="Also show the trends that `wingbeat index` wrote here."
        ),
    ] = None,
    processes: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also show what `wingbeat processes` wrote here."),
    ] = None,
    drivers: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also show the associations from `wingbeat drivers`."),
    ] = None,
    views: Annotated[
        bool, typer.Option(help="Add a view of each species and region, which reads every draw.")
    ] = True,
) -> None:
    """Write a run's findings, caveats, figures and tables as one page that works offline."""
    with Helper() as helper:
        from wingbeat.figures.source import open_results
        from wingbeat.reporting.pictures import PICTURES

        results = open_results(store, out)
        pictures = helper.share(results, PICTURES)

        import dask.threaded

        from wingbeat.reporting.caveats import alerts
        from wingbeat.reporting.comparisons import compare_index
        from wingbeat.reporting.explanations import drivers_addition, processes_addition
        from wingbeat.reporting.page import write_report
        from wingbeat.reporting.views import build_views
        from wingbeat.storage.exports.files import prepare_file

        comparisons = [] if index is None else [compare_index(results, index)]
        explanations = [] if processes is None else [processes_addition(results, processes)]
        explanations += [] if drivers is None else [drivers_addition(drivers)]
        file = prepare_file(out)
        threads = results.survey.sizes["route"] >= _ROUTES_FOR_THREADS
        scheduler = dask.threaded.get if threads else dask.get
        with dask.config.set(scheduler=scheduler):  # or Dask loads `distributed` to look
            explorer = build_views(results) if views else None
        with console.status("Drawing the figures"):
            write_report(results, file, pictures, comparisons, explanations, explorer)
    for alert in alerts(results):
        console.print(str(alert))
    console.print(f"Report: {file.resolve()}")
