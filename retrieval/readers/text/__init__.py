"""Text files and workbooks as people save them."""

from ._text import (
    WORKBOOKS,
    Row,
    check_decimal_marks,
    decode,
    even_cells,
    is_blank,
    is_comment,
    read_sheet,
    read_text,
    to_number,
)

__all__ = [
    "WORKBOOKS",
    "Row",
    "check_decimal_marks",
    "decode",
    "even_cells",
    "is_blank",
    "is_comment",
    "read_sheet",
    "read_text",
    "to_number",
]
