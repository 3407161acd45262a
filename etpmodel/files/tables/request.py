"""What the caller said about a file, and the notes that reading it produces."""

from collections.abc import Sequence
from dataclasses import dataclass, field

_LISTED = 5


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `read_table`. None leaves a choice to detection."""

    header: bool | None
    row_labels: bool | None
    columns: Sequence[int | str] | None
    symmetric: bool
    allow_missing: bool
    delimiter: str | None
    decimal: str | None
    skip_rows: int
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, such as ';', not {self.delimiter!r}")
        if not isinstance(self.skip_rows, int) or self.skip_rows < 0:
            raise ValueError(f"skip_rows must be a whole number, zero or more, not {self.skip_rows!r}")
        for name in ("header", "row_labels"):
            if not isinstance(getattr(self, name), bool | None):
                raise ValueError(f"{name} must be True, False or None, not {getattr(self, name)!r}")

    def skipped(self, why: str, places: Sequence[str]) -> None:
        if places:
            more = f" and {len(places) - _LISTED:,} more" if len(places) > _LISTED else ""
            self.notes.append(f"skipped {why}: {', '.join(places[:_LISTED])}{more}")
