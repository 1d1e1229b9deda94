"""From a text file, a workbook or a DataFrame to a clean table. What a file leaves open is refused, never guessed.

    [sheet] = read_sheets(source, "trades", date_order=None, decimal=None)
    table = table_under(sheet, place_of_header, key=place_of_id, is_key=lambda cell: cell != "")
    columns = {column.heading: column for column in table.columns}
    notionals = columns["notional"].numbers("the notional")    # NaN where a cell says that there is none
    maturities = columns["maturity"].dates()                   # ordinals; `times()` also takes tenors and years
    levels, is_percent = columns["level"].without_percent_signs()

A `Sheet` holds the rows that are not empty, whatever the encoding, the separator or the quoting. A reader finds its
header among `sheet.lines`, by `heading_of` each cell. A `Table` is what lies below, without remarks, repeated headers,
totals, ruled lines and notes at the side. A `Column` reads its cells, and names the file and the row of one that is
bad. `sheet.refuse(row, cause)` does so for a reader's own faults, and `sheet.note` keeps a doubt for `warn_of`.
"""

from .columns import Column, decimal_mark, heading_of, is_figure
from .sheets import Cell, HistoryWarning, Line, Sheet, key_of, text_of, warn_of
from .tables import HEAD, Table, read_sheets, table_under

__all__ = [
    "HEAD",
    "Cell",
    "Column",
    "HistoryWarning",
    "Line",
    "Sheet",
    "Table",
    "decimal_mark",
    "heading_of",
    "is_figure",
    "key_of",
    "read_sheets",
    "table_under",
    "text_of",
    "warn_of",
]
