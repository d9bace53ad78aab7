"""Finding a table in lines of text: its delimiter, its header among titles, and its first row."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from prewnpls.base.errors import InputError
from prewnpls.importing.readers import cells
from prewnpls.importing.readers.naming import NameParts
from prewnpls.importing.readers.table_headers import clean_name, name_parts, names_of

SAMPLED_ROWS = 300
_DELIMITERS = "\t;|, "  # a comma may be a decimal mark, so it comes after the others
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|sep=")  # but not an error such as #DIV/0!
_LISTED_LABELS = re.compile(r"\blabels:([^,;\n]+)")  # in Emotiv's line of metadata
_OPTITRACK_METADATA = "Format Version"
_LOOK_AHEAD = 3  # rows below a row of numbers, in which the header may still go on


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


class Delimiter(NamedTuple):
    mark: str
    width: int  # the number of cells that it cuts a row into


@dataclass
class Header:
    """`parts` is set if the header has several rows, and has each column's cells in them."""

    names: list[str]
    first_line: int  # of the data
    is_numeric: list[bool]
    parts: list[NameParts] | None = None


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Without the empty ones, and without comments."""
    uncommented = map(_unless_comment, lines)
    reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for row in reader:
        if any(map(str.strip, row)):
            yield Row(reader.line_num, row)


def delimiter_of(path: Path, lines: list[str]) -> Delimiter:
    """The delimiter that cuts the most lines into the same number of cells."""
    scored = []
    for mark in _DELIMITERS:
        rows = [row.cells for row in itertools.islice(rows_of(lines, mark), SAMPLED_ROWS)]
        widths = Counter(
            len(row) for row in rows if len(row) > 1 and any(map(cells.is_like_a_number, row))
        )
        if widths:
            width, count = widths.most_common(1)[0]
            if count >= len(rows) / 2:
                return Delimiter(mark, width)
            scored.append((count, Delimiter(mark, width)))
    if scored:
        return max(scored)[1]
    if not any(map(cells.is_like_a_number, lines)):
        raise _no_numbers(path)
    return Delimiter(";", 1)


def padded(row: list[str], width: int) -> list[str]:
    """With exactly `width` cells."""
    return row[:width] + [""] * (width - len(row))


def header_of(path: Path, rows: list[Row], width: int) -> Header:
    """From the first rows of a table that has `width` columns."""
    sample = _Sample([row for row in rows if row.cells[0] != _OPTITRACK_METADATA], width)
    first = sample.first_of_data()
    if first is None:
        raise _no_numbers(path)
    if first == 0:
        names = [f"column{number + 1}" for number in range(width)]
        return Header(names, sample.rows[0].line, sample.is_numeric)

    # A title has few names, and the units below the names repeat, or are no more.
    main = max(range(first), key=sample.likeness_to_names)
    without_numbers = [index for index in range(main, first) if not sample.has_number(index)]
    last = max(without_numbers, default=main)
    below = range(last + 1, len(sample.rows))
    start = next(filter(sample.has_number, below), None)
    if start is None:
        raise _no_numbers(path)

    names = [clean_name(cell) for cell in sample.cells[main]]
    header = Header(names, sample.rows[start].line, sample.is_numeric)
    stacked = [sample.cells[index] for index in sample.adjoining(main, last)]
    parts = name_parts(stacked, sample.cells[main])
    if any(len(own) > 1 for own in parts):
        header.parts = parts
        header.names = names_of(parts, names)
    return header


class _Sample:
    """The first rows of a table. Its later half shows which columns hold numbers."""

    def __init__(self, rows: list[Row], width: int) -> None:
        self.rows = rows
        self.cells = [padded(row.cells, width) for row in rows]
        self._width = width
        self.is_numeric = []
        for column in zip(*self.cells[len(rows) // 2 :], strict=True):
            filled = [cell for cell in column if not cells.is_missing(cell)]
            n_numbers = sum(map(cells.is_like_a_number, filled))
            self.is_numeric.append(2 * n_numbers >= len(filled))

    def first_of_data(self) -> int | None:
        """The first row that has numbers and no words, in the columns of numbers."""
        for index in range(len(self.rows)):
            if not self.has_number(index) or self._words(index):
                continue
            if index == 0 and self._counts_from_zero():
                return 1
            if not self._is_within_header(index):
                return index
        return None

    def has_number(self, index: int) -> bool:
        return any(map(cells.is_like_a_number, self._numeric_cells(index)))

    def likeness_to_names(self, index: int) -> tuple[int, bool, int]:
        """A key for sorting: distinct words count first, then the right length, then height."""
        n_distinct = len(set(self._words(index)))
        return n_distinct, len(self.rows[index].cells) == self._width, -index

    def adjoining(self, main: int, last: int) -> range:
        """The rows up to `last`, from as far above `main` as no empty line parts them."""
        first = main
        while first > 0 and self.rows[first - 1].line == self.rows[first].line - 1:
            first -= 1
        return range(first, last + 1)

    def _numeric_cells(self, index: int) -> list[str]:
        return list(itertools.compress(self.cells[index], self.is_numeric))

    def _words(self, index: int) -> list[str]:
        return list(filter(cells.is_word, self._numeric_cells(index)))

    def _counts_from_zero(self) -> bool:
        """Whether the first row is the header that pandas gives to unnamed columns."""
        filled = [cell for cell in self.cells[0] if cell]
        return len(filled) > 2 and filled == [str(number) for number in range(len(filled))]

    def _is_within_header(self, index: int) -> bool:
        """Whether these numbers, such as a rate or markers' ids, have gaps and names below them."""
        if all(self._numeric_cells(index)):
            return False
        for below in range(index + 1, min(index + 1 + _LOOK_AHEAD, len(self.rows))):
            is_mostly_words = 2 * len(self._words(below)) > sum(self.is_numeric)
            if is_mostly_words and not self.has_number(below):
                return True
        return False


def names_in_preamble(lines: list[str], delimiter: Delimiter) -> list[str] | None:
    """The columns' names, if a line of metadata lists them, or the header is a comment."""
    for line in lines:
        listed = _LISTED_LABELS.search(line)
        if listed and len(listed[1].split()) == delimiter.width:
            return listed[1].split()

    comments = [line for line in lines if _COMMENT.match(line) and not line.startswith("sep=")]
    has_other_text = any(_unless_comment(line).strip() for line in lines)
    if not comments or has_other_text:
        return None
    last = comments[-1]
    is_first_name = delimiter.mark != " " and last[1:2] == delimiter.mark  # as in "#,C3,C4"
    if not is_first_name:
        last = re.sub(r"^(#+|% |//)\s*", "", last)
    reader = csv.reader([last], delimiter=delimiter.mark, skipinitialspace=True)
    names = [name.strip() for name in next(reader, [])]
    are_names = not any(cells.is_like_a_number(name) or ":" in name for name in names)
    return names if are_names and len(names) == delimiter.width > 1 else None


def _unless_comment(line: str) -> str:
    return "" if _COMMENT.match(line) else line


def _no_numbers(path: Path) -> InputError:
    return InputError(f"{path}: holds no rows of numbers; check that it is the right file")
