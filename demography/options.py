"""What the sections of the settings share."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Item = TypeVar("Item")


class Options(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


# One value, as --set most often gives it, or a list of them.
Several = Annotated[tuple[Item, ...], BeforeValidator(_listed)]


class Period(Options):
    """A section that chooses the years studied."""

    first_year: int | None = Field(None, description="Earlier years are left out")
    last_year: int | None = Field(None, description="Later years are left out")

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        first, last = self.first_year, self.last_year
        if first is not None and last is not None and first > last:
            raise ValueError(f"first_year ({first}) is after last_year ({last})")
        return self


def dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested settings by their dotted keys, as `--set` takes them."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
