"""The table reader behind `fit`, `predict` and `generator: file`. Start at `reading.py`.

`files` lists what to read and `source` unpacks it. A class in `formats/` makes it an `OpenTable`, with the help
of `layout/`. `choice` settles the columns, `derived` computes those that are defined in SQL, and `converting`
turns their cells into numbers through `values/`.
"""

from censorctl.reader.design import LoadedDesign, load_design
from censorctl.reader.options import ReadOptions, TableError, parse_line_ranges

__all__ = ["LoadedDesign", "ReadOptions", "TableError", "load_design", "parse_line_ranges"]
