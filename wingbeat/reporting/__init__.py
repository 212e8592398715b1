"""The report of a run: its sentences, tables and page."""
