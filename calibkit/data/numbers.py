"""Numbers as people and Fortran programs write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from calibkit.arrays import Array
from calibkit.errors import InputError

# Fortran writes D for E, and drops the letter before a three-digit exponent.
FORTRAN_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+|(?<=[\d.])[-+]\d{3}(?![\d.]))?"
_FORTRAN = re.compile(FORTRAN_NUMBER, re.ASCII)
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3})")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}(?![\d{mark}]).*") for mark in ".,"
}
_NUMBER_LIKE = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SHEET_ERROR = re.compile(r"#DIV/0!|Err:\d+|-?1\.#[A-Z]+\d*")


def fortran_float(text: str) -> float:
    """Raises ValueError on anything but one finite number."""
    text = text.strip()
    if not _FORTRAN.fullmatch(text):
        raise ValueError(f"{text[:40]!r} is not a number")
    value = float(re.sub(r"[dDqQ]|(?<=[\d.])(?=[-+])", "e", text))
    if not math.isfinite(value):
        raise ValueError(f"{text[:40]!r} is too large")
    return value


def _tidy(cell: str) -> str:
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return _GROUPING.sub("", cell).replace("\u2212", "-").replace("\u2013", "-").lstrip("'=").strip('" ')


def is_number(cell: str) -> bool:
    return len(cell) < 400 and bool(_NUMBER_LIKE.fullmatch(_tidy(cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. "1,234" proves nothing."""
    marks = set()
    for cell in map(_tidy, cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and is_number(cell) and not _EITHER.fullmatch(cell):
            if cell.count(cell[last]) == 1:
                marks.add(cell[last])
            elif _GROUPED[cell[last]].fullmatch(cell):
                marks.add("," if cell[last] == "." else ".")
    return marks


def parse_numbers(
    cells: Sequence[str], where: Callable[[int], str], stated: str | None, table_marks: Callable[[], set[str]]
) -> Array:
    """A column's values. A cell without a digit, such as NA or Ice, is missing."""
    joined = " ".join(cells)
    distinct = dict.fromkeys(cells, math.nan)
    mark = {"point": ".", "comma": ",", None: ""}[stated]
    if not mark:
        marks = decimal_marks(distinct) if "," in joined or not re.search(r"\.(?!\d{3}\b)", joined) else {"."}
        if not marks and re.search("[.,]", joined):
            marks = table_marks() or ({"."} if "," not in joined else set())
            if len(marks) != 1:
                row = next(i for i, cell in enumerate(cells) if re.search("[.,]", cell))
                raise InputError(
                    f"{where(row)}: {cells[row]!r} may have a decimal mark or a thousands separator. "
                    "Settle it with --decimal comma or --decimal point."
                )
        mark = "," if marks == {","} else "" if len(marks) == 2 else "."
    for cell in distinct:
        try:
            distinct[cell] = _value(cell, mark)
        except ValueError:
            raise InputError(
                f"{where(list(cells).index(cell))}: {cell[:40]!r} is not a number. Correct it, or leave the cell "
                "empty. If the decimal mark is the trouble, give --decimal comma or --decimal point."
            ) from None
    return np.fromiter(map(distinct.__getitem__, cells), float, len(cells))


def _value(cell: str, mark: str) -> float:
    if mark == "." and "_" not in cell:
        try:
            value = float(cell)
            return value if math.isfinite(value) else math.nan
        except ValueError:
            pass
    if not re.search(r"\d", cell) or _SHEET_ERROR.fullmatch(cell):
        return math.nan
    cell = _tidy(cell)
    if not mark:  # the column mixes both marks, so each cell must speak for itself
        if _EITHER.fullmatch(cell) and "," in cell:
            raise ValueError(cell)
        mark = "," if decimal_marks([cell]) == {","} else "."
    grouping = "," if mark == "." else "."
    if grouping in cell and not _GROUPED[grouping].fullmatch(cell):
        raise ValueError(cell)
    return fortran_float(cell.replace(grouping, "").replace(",", "."))
