"""Find the header and the rows of data among titles, comments, footnotes and totals."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high, median_low

from backends.errors import DataError
from etpmodel.files.tables.cells import Kind, Row, counts_up, is_spoilt_number, kind_of, whole_numbers
from etpmodel.files.tables.delimited import WHITESPACE
from etpmodel.files.tables.request import Request

LABEL_HEADING = re.compile(
    r"|unnamed: 0|#|id|.*[ _.]id|index|no\.?|nr\.?|obs|observation|case|row|row\.?names?|name|label|"
    r"item|variable|subject|person|participant|respondent|student|run|point|sample",
    re.IGNORECASE,
)

_SAMPLE_ROWS = 60
_RULE = re.compile(r"[-=+:_ ]*([-=_]{3})[-=+:_ ]*|```\w*")
_SUMMARY = re.compile(
    r"(((grand|sub) ?)?totals?|sum|summe|somme|gesamt|mean|average|avg|mittelwert|moyenne|median|variance|"
    r"minimum|maximum|sd|std?\.? ?dev\.?|standard deviation):?",
    re.IGNORECASE,
)
# Alone, one of these may be a name.
_SHORT_SUMMARY = re.compile(r"(min|max|n|count|std|var|se|range)\.?:?", re.IGNORECASE)
_SAY_WHICH = "pass header=True if it names the columns, or header=False if it is data"


@dataclass(frozen=True)
class Layout:
    header: Row | None
    body: list[Row]


def find_layout(rows: list[Row], delimiter: str | None, request: Request) -> Layout:
    """`delimiter` is None for a spreadsheet."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise DataError("the file is empty" + " below the skipped rows" * bool(request.skip_rows))
    comments = [row for row in filled if _is_comment(row)]
    left_out = {row.line for row in comments}
    content = [row for row in filled if row.line not in left_out]

    start = _first_data_row(content)
    above, body = content[:start], content[start:]
    header = _choose_header(above, body, delimiter, request)
    if header is None and request.header is not False:
        header = _commented_header(comments, body)
    if header is None and (request.header or (request.header is None and _is_numeric_header(body, request))):
        header, body = body[0], body[1:]
        request.notes.append(f"took {header.quoted()} as the header")
        if not body:
            raise DataError("there are no rows below the header")
    header_line = header.line if header else 0
    request.skipped("above the data", [row.quoted() for row in above if row.line != header_line])
    request.skipped("comments and rules", [row.quoted() for row in comments if row.line != header_line])
    empty = [row for row in rows if not any(row.cells) and (header_line or body[0].line) < row.line]
    request.skipped("empty rows", [f"line {row.line}" for row in empty if row.line < body[-1].line])
    return Layout(header, _without_footer(header, body, request))


def _is_comment(row: Row) -> bool:
    first = row.cells[0] or next(filter(None, row.cells))
    if first[0] in "-=+:_`":
        return all(_RULE.fullmatch(cell) for cell in row.cells if cell)
    if first[0] != "#" or kind_of(first) is Kind.MISSING or (is_spoilt_number(first) and row.reach > 1):
        return False
    return first.lstrip("#")[:1] in ("", " ") or not row.count_of(Kind.NUMBER)


def _first_data_row(rows: list[Row]) -> int:
    """Find the first row that is as numeric as most, then take in the rows above it that could be data."""
    numeric = []
    for index, row in enumerate(rows):
        if numbers := row.count_of(Kind.NUMBER):
            numeric.append((index, numbers, row.count_of(Kind.TEXT)))
            if len(numeric) == _SAMPLE_ROWS:
                break
    if not numeric:
        shown = f"; the last row is {rows[-1].quoted()}" if rows else ""
        raise DataError(f"the file has no rows of numbers{shown}")
    usual_numbers = median_high(numbers for _, numbers, _ in numeric)
    usual_texts = median_low(texts for _, _, texts in numeric)
    solid = (index for index, numbers, texts in numeric if numbers >= usual_numbers and texts <= usual_texts)
    start = next(solid, numeric[0][0])
    width = len(rows[start].cells)
    while start:
        row = rows[start - 1]
        numbers, wordy = row.count_of(Kind.NUMBER), row.count_of(Kind.TEXT) > usual_texts
        # A dash marks a missing value, but up here more often a column without a unit.
        marked = any(kind_of(cell) is Kind.MISSING for cell in row.cells if cell.strip("-–—"))
        if not numbers and (wordy or not marked):
            break
        set_apart = rows[start].line > row.line + 1 and row.reach != width
        if wordy and (set_apart or (numbers < usual_numbers and len(row.cells) != width)):
            break
        start -= 1
    return start


def _choose_header(above: list[Row], body: list[Row], delimiter: str | None, request: Request) -> Row | None:
    """Of the rows above the data that span it, the one with most distinct names: not a row of units."""
    if not above or request.header is False:
        return None
    sample = body[:_SAMPLE_ROWS] + body[-_SAMPLE_ROWS:]
    lengths = Counter(row.reach for row in sample)
    usual, times = lengths.most_common(1)[0]
    width = usual if times > len(sample) / 2 else max(lengths)
    longest = max(len(row.cells) for row in sample)

    def names(row: Row) -> int:
        return len(set(row.cells) - {""})

    def spans(row: Row) -> bool:
        return width - 1 <= row.reach <= longest and (names(row) > 1 or width == 1 or not row.cells[0])

    def rank(row: Row) -> tuple[int, bool]:
        return names(row), body[0].line - row.line == len(above) - above.index(row)

    if spanning := [row for row in above if spans(row)]:
        return max(spanning, key=rank)
    last = above[-1]
    if request.header or (names(last) > 1 and delimiter != WHITESPACE and last.line + 1 == body[0].line):
        return last
    if delimiter == "," and len(last.cells) == 1 and _may_be_decimal_commas(sample, request):
        raise DataError(
            f"{last.quoted()} has one cell and the rows below have two; pass decimal=',' if they are single "
            f"numbers with decimal commas, or skip_rows={last.line} if that line is a title"
        )
    return None


def _may_be_decimal_commas(rows: list[Row], request: Request) -> bool:
    pairs = (re.fullmatch(r"-?\d+,\d+", ",".join(row.cells)) for row in rows)
    return request.decimal is None and request.delimiter is None and all(pairs)


def _commented_header(comments: list[Row], body: list[Row]) -> Row | None:
    """The header that `numpy.savetxt` writes: a comment just above the data, with a name per column."""
    for row in comments:
        if row.line + 1 == body[0].line and row.cells[0].startswith("#") and not row.count_of(Kind.NUMBER):
            first = row.cells[0].lstrip("# ")
            for cells in ([first, *row.cells[1:]] if first else row.cells[1:], [first, *row.cells[1:]]):
                if len(cells) == len(body[0].cells):
                    return Row(row.line, cells)
    return None


def _is_numeric_header(body: list[Row], request: Request) -> bool:
    """Whether a first row with numbers in it names the columns, as `0,1,2` and `name,2019,2020` do."""
    first, rest = body[0], body[1:_SAMPLE_ROWS]
    if not rest or not all(row.cells for row in rest):
        return False
    corner, labelled = first.cells[0], all(kind_of(row.cells[0]) is Kind.TEXT for row in rest)
    names = first.cells[labelled or not corner : first.reach]
    numbers = whole_numbers(names)
    if labelled and LABEL_HEADING.fullmatch(corner) and corner != rest[0].cells[0]:
        if not numbers:
            raise DataError(f"{first.quoted()} starts like a header but holds numbers; {_SAY_WHICH}")
        return True
    rising = numbers is not None and len(numbers) > 1 and numbers == sorted(set(numbers))
    if not corner and rising and (counts_up(names) or names == [row.cells[0] for row in body[1:]]):
        return True
    if first.count_of(Kind.TEXT) > max(row.count_of(Kind.TEXT) for row in rest):
        if any(map(is_spoilt_number, first.cells)):
            return False
        raise DataError(f"{first.quoted()} mixes text and numbers; pass header=True if it names the columns")
    if not numbers or len(steps := {b - a for a, b in pairwise(numbers)}) != 1 or min(steps) <= 0:
        return False
    if request.symmetric:
        return len(body) == len(names) + 1
    others = [[cell for cell in row.cells[labelled:] if cell] for row in rest]
    stands_out = not any(whole_numbers([cell.lstrip("-") for cell in cells]) for cells in others)
    if stands_out and numbers[0] == 0 and steps == {1} and len(names) * len(rest) >= 20:
        return True
    if (stands_out and (len(names) > 2 or 1900 < numbers[0] < 2100)) or (len(names) > 5 and steps == {1}):
        raise DataError(f"{first.quoted()} counts up like column numbers; {_SAY_WHICH}")
    if counts_up(names) and (stands_out or len(names) > 2):
        request.notes.append(f"took {first.quoted()} as data; pass header=True if it names the columns")
    return False


def _without_footer(header: Row | None, body: list[Row], request: Request) -> list[Row]:
    names, end = header.cells if header else [], len(body)
    width = max(row.reach for row in body[:_SAMPLE_ROWS] if row is body[0] or row.count_of(Kind.NUMBER))
    while end > 1:
        row = body[end - 1]
        beside = [other for other in body[end - 2 : end + 1] if other is not row]
        is_total = _is_summary(row, names, _SUMMARY) or (
            _is_summary(row, names, _SHORT_SUMMARY)
            and any(_is_summary(other, names, _SUMMARY, _SHORT_SUMMARY) for other in beside)
        )
        is_prose = row.count_of(Kind.TEXT) and not row.count_of(Kind.NUMBER) + row.count_of(Kind.MISSING)
        if not (is_total or (is_prose and row.reach != width)):
            break
        end -= 1
    request.skipped("totals and notes below the data", [row.quoted() for row in body[end:]])
    inside = {row.line: row for row in body[:end] if row.cells == names or _is_subtotal(row, names)}
    request.skipped("totals and repeated headers", [row.quoted() for row in inside.values()])
    if len(inside) == end:
        raise DataError("the file has no rows of data")
    return [row for row in body[:end] if row.line not in inside]


def _is_summary(row: Row, names: list[str], *words: re.Pattern[str]) -> bool:
    first = next(filter(None, row.cells))
    return first not in names and any(pattern.fullmatch(first) for pattern in words)


def _is_subtotal(row: Row, names: list[str]) -> bool:
    return "total" in row.cells[0].lower() and _is_summary(row, names, _SUMMARY)
