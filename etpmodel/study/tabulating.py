"""A study's rows as text and as HTML. Names that users gave stay text in each."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from etpmodel.files.writing import is_absent, printable

Record = Mapping[str, Any]

_FORMATS = {"value": ".10g", "gap": ".1e", "iterations": ",d", "time": ".3g", "ratio": ",.1f"}
_SHOWN = ("problem", "backend", "status", *_FORMATS)
_HEADINGS = {"time": "seconds", "ratio": "x fastest"}


def _cells(record: Record) -> list[str]:
    return ["-" if is_absent(record[key]) else format(record[key], _FORMATS.get(key, "")) for key in _SHOWN]


def _footnotes(records: Sequence[Record]) -> tuple[list[str], list[str]]:
    """Each record's mark, and a numbered footnote for each distinct message."""
    messages = dict.fromkeys(record["message"] for record in records if record["message"])
    marks = {message: f"[{k}]" for k, message in enumerate(messages, 1)}
    footnotes = [f"{mark} {printable(message)}" for message, mark in marks.items()]
    return [marks.get(record["message"], "") for record in records], footnotes


def as_text(records: Sequence[Record]) -> str:
    marks, footnotes = _footnotes(records)
    rows = [[_HEADINGS.get(key, key) for key in _SHOWN], *(list(map(printable, _cells(r))) for r in records)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row, mark in zip(rows, ["", *marks], strict=True):
        cells = zip(_SHOWN, row, widths, strict=True)
        aligned = [cell.rjust(width) if key in _FORMATS else cell.ljust(width) for key, cell, width in cells]
        lines.append("  ".join([*aligned, mark]).rstrip())
    return "\n".join(lines + footnotes)


def html_row(cells: Sequence[str], numeric: Sequence[bool], tag: str = "td", kind: str = "") -> str:
    inner = "".join(
        f'<{tag} style="text-align:{"right" if right else "left"}">{escape(cell)}</{tag}>'
        for cell, right in zip(cells, numeric, strict=True)
    )
    return f'<tr class="{kind}">{inner}</tr>' if kind else f"<tr>{inner}</tr>"


def as_html(records: Sequence[Record], *, with_problem: bool = True) -> str:
    marks, footnotes = _footnotes(records)
    part = slice(not with_problem, None if footnotes else -1)
    numeric = [*(key in _FORMATS for key in _SHOWN), False][part]
    head = html_row([*(_HEADINGS.get(key, key) for key in _SHOWN), ""][part], numeric, "th")
    body = []
    for record, mark in zip(records, marks, strict=True):
        kind = "fastest" if record["ratio"] == 1 else "" if record["solved"] else "unsolved"
        body.append(html_row([*_cells(record), mark][part], numeric, kind=kind))
    below = f"<p><small>{'<br>'.join(map(escape, footnotes))}</small></p>" if footnotes else ""
    return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>{below}"
