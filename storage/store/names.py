"""The names in a store of the main analysis that several layers need."""

METHOD = "dail-madsen"
ABUNDANCE = "posterior/abundance"
RECRUITS = "posterior/recruits"
COEFFICIENT = "parameters/coefficient"
LEVELS = ("route", "species", "family", "habitat")
