"""How large an input may be. Anything larger is refused before it is parsed."""

#: Bytes of a model, set, `.par` or `.aux` file, after unpacking.
MODEL_BYTES = 100_000_000
#: Bytes of a scenario table or workbook, after unpacking.
TABLE_BYTES = 400_000_000
#: Lines of any file, and rows of a sheet.
LINES = 5_000_000
#: Cells of a scenario table.
CELLS = 25_000_000
#: Rows, not counting empty ones, among which a table's header must lie.
HEADER_ROWS = 50
#: Combinations of an SMPS file's independent distributions that are listed without `--samples`.
PRODUCT = 100_000
