"""What all plots share: axes, colours, and labels that stay text."""

from collections.abc import Mapping
from typing import Any

from etpmodel.data import Labels
from etpmodel.extras import require

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
GREY = "#808080"

_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "black")
_DASHES = ("-", "--", "-.", ":")
_LONGEST_LABEL = 40


def axes(ax: Any, dimension: int = 2) -> Any:
    """The given axes, or new ones."""
    if ax is None:
        figure = require("matplotlib.pyplot", "plotting").figure(layout="constrained")
        return figure.add_subplot(projection="3d" if dimension == 3 else None)
    if (ax.name == "3d") != (dimension == 3):
        raise ValueError(f"this picture needs {dimension}-D axes")
    return ax


def plain(label: Any) -> str:
    """A user's label, cut to fit, with no dollar sign left to start a formula."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def name_axes(ax: Any, labels: Labels, columns: Any) -> None:
    for axis, column in zip("xyz", columns, strict=False):
        ax.set(**{f"{axis}label": f"column {column}" if labels is None else plain(labels[column])})


def styled(style: Mapping[str, Any], **defaults: Any) -> dict[str, Any]:
    """The defaults, overridden by the user's keywords under any of matplotlib's aliases, such as `lw`."""
    line = require("matplotlib.lines", "plotting").Line2D
    return defaults | require("matplotlib.cbook", "plotting").normalize_kwargs(dict(style), line)


def series_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def legend(ax: Any, **keywords: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", **keywords)


def series_label(name: Any) -> str:
    """As `plain`; a legend would also drop a name that starts with an underscore."""
    return " " * str(name).startswith("_") + plain(name)
