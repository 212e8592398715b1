"""The `migration` section of the settings."""

from typing import Literal

from pydantic import Field

from demography.nuts_options import SamplerOptions


class MigrationOptions(SamplerOptions):
    first_year: int | None = Field(None, description="Earlier years are left out")
    last_year: int | None = Field(None, description="Later years are left out")
    priors: Literal["authors", "table2"] = Field(
        "authors", description="The priors of the authors' code, or of the paper's Table 2"
    )
    sites: dict[str, tuple[str, ...]] = Field(
        {}, description="Stations made of several sites, whose counts and effort are added"
    )
    scaling: Literal["mean", "draw"] = Field(
        "mean",
        description="Match a stratum's abundance in the posterior mean, or in every draw",
    )
