"""The one layer through which every reader gets at users' tables, whatever saved them."""

from storage.tables.files import File, read_file
from storage.tables.reading import read_rows, read_table
from storage.tables.spelling import name_key, parse_number
from storage.tables.table import Table

__all__ = ["File", "Table", "name_key", "parse_number", "read_file", "read_rows", "read_table"]
