"""The errors that are no fault of the program or the machine, and that would only recur."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or settings. The message gives the file, line, cause and remedy."""

    def __init__(
        self, cause: str, remedy: str = "", file: object = None, line: int | None = None
    ) -> None:
        super().__init__(cause, remedy, None if file is None else str(file), line)
        self.cause, self.remedy, self.file, self.line = self.args

    def __str__(self) -> str:
        place = [self.file, None if self.line is None else f"line {self.line}"]
        where = ", ".join(part for part in place if part)
        message = f"{self.cause.rstrip('.')}. {self.remedy}".strip()
        return f"{where}: {message}" if where else message


class Unfittable(ArithmeticError):
    """A model cannot be computed for these counts. Fits are seeded, so none is tried again."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, or nothing if none is near."""
    by_folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f"Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
