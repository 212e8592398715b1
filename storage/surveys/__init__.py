"""Survey files in, the store's `survey` group out."""

from storage.ledger import describe_survey
from storage.surveys.reading import read_survey, select_species

__all__ = ["describe_survey", "read_survey", "select_species"]
