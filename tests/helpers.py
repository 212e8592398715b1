"""What tests of every package share."""

from pathlib import Path

import pytest

from wingbeat.cli import main

ROOT = Path(__file__).resolve().parents[1]


def exit_status(*arguments):
    """Run `wingbeat` with these arguments in this process."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code
