"""The `wingbeat` command: finds the subcommand and turns errors into exit statuses."""

import atexit
import gc
import io
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import wingbeat
from wingbeat.demography.errors import InputError

COMMANDS = {
    "Main analysis": ["run", "status", "verify", "report", "export", "compare", "launch"],
    "Questions to a run": ["trends", "processes", "drivers"],
    "Data": ["demo", "simulate", "fetch"],
    "Companion methods": ["index", "banding", "capture", "migration"],
}


class _BareFlags:
    """Typer prints <bool> beside a flag in the help, as if it took a value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Group(_BareFlags, TyperGroup): ...


class _Command(_BareFlags, TyperCommand): ...


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"wingbeat {wingbeat.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Where bird populations decline, whether that accelerates, and what drives it."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """The command line, with only the `wanted` command if that is one: the rest cost imports."""
    app = typer.Typer(
        cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_overview)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [wanted] if wanted in panels else list(panels):
        command = import_module(f"wingbeat.commands.{name}").command
        app.command(name, cls=_Command, rich_help_panel=panels[name])(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        arguments = sys.argv[1:]
        atexit.register(gc.freeze)  # searching the libraries for garbage at exit takes a second
        gc.set_threshold(*gc.get_threshold()[:2], 1000)  # and as long again while they load
    for stream in (sys.stdout, sys.stderr):  # a console may lack the letters of a species' name
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        build_app(arguments[0] if arguments else None)(arguments, prog_name="wingbeat")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except RuntimeError as error:
        from wingbeat.storage.locations import StorageError, redact

        if not isinstance(error, StorageError):
            raise
        typer.echo(f"Error: {redact(str(error))}", err=True)
        sys.exit(1)
