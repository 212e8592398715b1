"""The `index` section of the settings."""

from typing import Literal

from pydantic import Field

from demography.options import Options


class IndexOptions(Options):
    window_days: int = Field(
        19, ge=0, le=366, description="Days from the earliest to the latest run of one block"
    )
    weights: Literal["area", "equal"] = Field(
        "area", description="Weight routes by the area that they stand for, or all alike"
    )
    areas: str | None = Field(
        None, description="A table of areas, by degree block, region or route"
    )
    years_without_birds: Literal["include", "omit"] = Field(
        "include", description="Whether a year with an index of zero enters the trend"
    )
    jackknife: bool = Field(True, description="Compute standard errors")
