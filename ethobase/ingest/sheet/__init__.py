"""The one reader for CSV, TSV and Excel files.

To recognise a file, use `peek` or `has_columns`: they are cached and never raise. To read a table,
declare its `Column`s and use `open_table`. For any other shape, `read_grids` gives the cells.
"""

from ethobase.ingest.sheet.columns import Column, Header, find_header, has_columns, slug
from ethobase.ingest.sheet.grid import Grid, peek, read_grids
from ethobase.ingest.sheet.numbers import Numbers, is_missing
from ethobase.ingest.sheet.problems import CellError, Problems
from ethobase.ingest.sheet.table import Row, Table, open_table
from ethobase.ingest.sheet.text import read_text

__all__ = [
    "CellError",
    "Column",
    "Grid",
    "Header",
    "Numbers",
    "Problems",
    "Row",
    "Table",
    "find_header",
    "has_columns",
    "is_missing",
    "open_table",
    "peek",
    "read_grids",
    "read_text",
    "slug",
]
