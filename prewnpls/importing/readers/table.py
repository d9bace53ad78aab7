"""CSV and TSV, as programs and spreadsheets save them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from prewnpls.base.arrays import Floats
from prewnpls.base.errors import InputError
from prewnpls.base.text import read_text
from prewnpls.importing.options import TextFormat
from prewnpls.importing.readers import cells
from prewnpls.importing.source import Series, Source
from prewnpls.sessions.discovery import in_utc

_SAMPLED_ROWS = 300
_ROWS_PER_BLOCK = 20_000
_TIME_NAME = re.compile(r"(t|time|times|time_?stamps?|date_?time)([\W_]+\w{1,12}\W?)?", re.IGNORECASE)
_INDEX_NAME = re.compile(r"|index|sample|row|#|unnamed: 0", re.IGNORECASE)
Row = tuple[int, list[str]]  # a line's number, and its cells


def read(path: Path, options: TextFormat) -> Source:
    lines = read_text(path, options.encoding, "pass --encoding, such as cp1252").split("\n")
    delimiter, width = _delimiter(path, lines)
    sample = list(itertools.islice(_rows(lines, delimiter), _SAMPLED_ROWS))
    names, first_line, numeric = _header(path, sample, width)
    values = [cell for number, row in sample if number >= first_line for cell in row]
    if not (decimal := options.decimal or cells.decimal_mark(values, delimiter)):
        example = next(cell for cell in values if re.search(r"\d[.,]\d", cell))
        raise InputError(f"{path}: '{example}' could have a decimal mark or a thousands mark; pass --decimal . or ,")

    columns = [_Column(path, name, is_numeric, decimal) for name, is_numeric in zip(names, numeric, strict=True)]
    body = (_fitted(path, row, width) for row in _rows(lines, delimiter) if row[0] >= first_line)
    while block := list(itertools.islice(body, _ROWS_PER_BLOCK)):
        numbers, rows = zip(*block, strict=True)
        for column, own in zip(columns, zip(*rows, strict=True), strict=True):
            column.add(own, numbers)
    return _source(path, columns)


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Without the empty ones, and without comments."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for row in reader:
        if any(cell.strip() for cell in row) and not row[0].startswith(("# ", "sep=")):
            yield reader.line_num, row


def _delimiter(path: Path, lines: list[str]) -> tuple[str, int]:
    """The delimiter that cuts most lines into the same number of numbers, and that number of cells."""
    scored = []
    for delimiter in "\t;|, ":  # a comma may be a decimal mark, so it comes after the others
        rows = [row for _, row in itertools.islice(_rows(lines, delimiter), _SAMPLED_ROWS)]
        widths = Counter(len(row) for row in rows if len(row) > 1 and any(map(cells.is_like_a_number, row)))
        if widths:
            width, count = widths.most_common(1)[0]
            if count >= len(rows) / 2:
                return delimiter, width
            scored.append((count, delimiter, width))
    if scored:
        return max(scored)[1:]
    if not any(map(cells.is_like_a_number, lines[:_SAMPLED_ROWS])):
        raise InputError(f"{path}: holds no rows of numbers; check that it is the right file")
    return ";", 1


def _header(path: Path, sample: list[Row], width: int) -> tuple[list[str], int, list[bool]]:
    """The columns' names, the line on which the data starts, and which columns hold numbers."""
    padded = [(number, [*row, *[""] * width][:width]) for number, row in sample]
    filled = [
        [cell for cell in column if not cells.is_missing(cell)]
        for column in zip(*(row for _, row in padded[len(padded) // 2 :]), strict=True)
    ]
    numeric = [sum(map(cells.is_like_a_number, column)) * 2 >= len(column) for column in filled]

    def words(row: list[str]) -> set[str]:
        own = itertools.compress(row, numeric)
        return {cell for cell in own if not (cells.is_missing(cell) or cells.is_like_a_number(cell))}

    def has_number(row: list[str]) -> bool:
        return any(map(cells.is_like_a_number, itertools.compress(row, numeric)))

    first = next((i for i, (_, row) in enumerate(padded) if has_number(row) and not words(row)), None)
    if first is None:
        raise InputError(f"{path}: holds no rows of numbers; check that it is the right file")
    counted = [cell for cell in padded[0][1] if cell]
    if not first and len(counted) > 2 and counted == [str(i) for i in range(len(counted))]:
        first = 1  # the header that pandas gives to unnamed columns
    if not first:
        return [f"column{i + 1}" for i in range(width)], padded[0][0], numeric
    # The row with the most names; a title above it has few, and units below it repeat or are no more.
    header = max(range(first), key=lambda i: (len(words(padded[i][1])), len(sample[i][1]) == width, -i))
    start = next(number for number, row in padded[header + 1 :] if has_number(row))
    return [" ".join(name.replace("\u200b", "").split()) for name in padded[header][1]], start, numeric


def _fitted(path: Path, row: Row, width: int) -> Row:
    number, own = row
    if len(own) < width or any(cell.strip() for cell in own[width:]):
        raise InputError(f"{path}: line {number} has {len(own)} cells, and the others {width}; mend or remove it")
    return number, own[:width]


class _Column:
    """Its `fault` is an error only if the column is used."""

    def __init__(self, path: Path, name: str, numeric: bool, decimal: str) -> None:
        self.name, self.numeric, self._path, self._decimal = name, numeric, path, decimal
        self.fault = "" if numeric else f"{path}: the column '{name}' holds text, not numbers; leave it out"
        self.text: list[str] = []
        self._blocks: list[Floats] = []

    def add(self, own: tuple[str, ...], line_numbers: tuple[int, ...]) -> None:
        if not self.numeric:
            self.text += [cell.strip() for cell in own]
            self._blocks.append(np.full(len(own), np.nan))
            return
        try:
            if self._decimal != "." or "_" in "".join(own):
                raise ValueError
            self._blocks.append(np.array(own, dtype=np.float64))
        except ValueError:
            parsed = [cells.parse(cell, self._decimal) for cell in own]
            if None in parsed and not self.fault:
                row = parsed.index(None)
                self.fault = (
                    f"{self._path}: line {line_numbers[row]} has '{own[row][:40]}' in the column '{self.name}', "
                    f"which is no number with '{self._decimal}' for its decimal mark; mend it, or leave it empty"
                )
            self._blocks.append(np.array(parsed, dtype=np.float64))

    def values(self) -> Floats:
        return np.concatenate(self._blocks)


def _source(path: Path, columns: list[_Column]) -> Source:
    values = np.column_stack([column.values() for column in columns])
    names = [column.name or f"column{i + 1}" for i, column in enumerate(columns)]
    series = Series.of_array("table", values, columns=names, types=list(map(_type, columns, values.T)))
    series.faults = {name: column.fault for name, column in zip(names, columns, strict=True) if column.fault}
    texts = {name: column.text for name, column in zip(names, columns, strict=True) if not column.numeric}
    source = Source(path, "table", {"table": series}, "table", texts=texts)
    source.time_column = next((name for name in names if _TIME_NAME.fullmatch(name)), None)
    if source.time_column in texts:
        try:
            moments = [datetime.fromisoformat(cell) for cell in texts[source.time_column]]
        except ValueError as error:
            raise InputError(
                f"{path}: the column '{source.time_column}' is neither numbers nor ISO 8601 times ({error}); convert it"
            ) from None
        series.stamps = np.array([(in_utc(moment) - in_utc(moments[0])).total_seconds() for moment in moments])
        source.origin, source.time_column = moments[0], None
    return source


def _type(column: _Column, values: Floats) -> str:
    if not column.numeric:
        return "text"
    if not column.name and np.isnan(values).all():
        return "empty"
    return "index" if _INDEX_NAME.fullmatch(column.name) and (np.diff(values) > 0).all() else "number"
