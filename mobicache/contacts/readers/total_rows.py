"""Tell a spreadsheet's row of totals from a user."""

import re

import pyarrow as pa

from mobicache.tables.rows import Rows, quote

SUMMARY = r"(?i)(?:(?:row|col|column|grand)[ _]?)?(?:totals?|sums?|means?|average|avg|all|summe|gesamt|σ)\W*"


def user_names(rows: Rows, column: int, label: str) -> pa.DictionaryArray:
    """As `rows.names`, but a last row of totals is a bad row and not one more user."""
    names = rows.names(column, label)
    codes = names.indices.to_numpy()
    if len(rows) > 1 and re.fullmatch(SUMMARY, last := names[-1].as_py()) and (codes == codes[-1]).sum() == 1:
        rows.require(codes != codes[-1], lambda _: f"{quote(last)} begins a row of totals, and is no user")
    return names
