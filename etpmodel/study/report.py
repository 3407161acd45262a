"""A study as one HTML page, with no script and no reference to any other file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from etpmodel.extras import MissingExtraError, require
from etpmodel.study.tabulating import as_html, html_row
from etpmodel.study.trial import SKIPPED

if TYPE_CHECKING:
    from etpmodel.study.comparison import Comparison

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 64rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin: 2.2rem 0 .3rem; border-bottom: 1px solid #ccc; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6rem 0; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e4e4e4; vertical-align: top; }
th { border-bottom-color: #888; }
th, td:not(:first-child, :last-child) { white-space: nowrap; }
.fastest { font-weight: 600; background: #eaf4fa; }
.unsolved { color: #8a3b00; }
img { max-width: 100%; }
"""
_METHOD = (
    "Every answer was checked against the problem's data by the same certificate. A problem counts as solved "
    "when that proves the tolerance, infeasibility or unboundedness within the time limit. Times include the "
    "check."
)
_PROFILE = "A curve shows the share of problems that a backend solved within a factor of the fastest time."
_CONVERGENCE = (
    "Lines are the gaps that the backends reported; markers are the certified gaps of their answers."
)


def page(study: "Comparison", title: str) -> str:
    parts = [f"<h1>{escape(title)}</h1>", f"<p>{study._conditions.capitalize()}. {_METHOD}</p>"]
    if len(study.problems) > 1:
        parts += ["<h2>Overview</h2>", _overview(study), _picture([study.plot_profile], _PROFILE)]
    records = study.records()
    for name in study.problems:
        parts += [f"<h2>{escape(name)}</h2>", f"<p>{escape(study._descriptions.get(name, ''))}</p>"]
        parts.append(
            f"<div>{as_html([r for r in records if r['problem'] == name], with_problem=False)}</div>"
        )
        if any(np.isfinite(record["gap"]) for record in records if record["problem"] == name):
            panels = [partial(study.plot_convergence, name, against=axis) for axis in ("iteration", "time")]
            parts.append(_picture(panels, _CONVERGENCE))
    facts = "".join(html_row(fact, [False, False]) for fact in study.environment.items())
    parts += ["<h2>Machine and versions</h2>", f"<table>{facts}</table>"]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _overview(study: "Comparison") -> str:
    numeric = [False, True, True, True]
    rows = [html_row(["backend", "solved", "fastest on", "x fastest (geometric mean)"], numeric, "th")]
    for name, ratios in study.ratios().items():
        tried = sum(trial.backend == name and trial.status != SKIPPED for trial in study)
        solved = ratios[np.isfinite(ratios)]
        mean = f"{np.exp(np.log(solved).mean()):,.1f}" if len(solved) else "-"
        rows.append(html_row([name, f"{len(solved)} of {tried}", str((ratios == 1).sum()), mean], numeric))
    return f"<div><table>{''.join(rows)}</table></div>"


def _picture(panels: Sequence[Callable[..., Any]], caption: str) -> str:
    """The panels side by side with one legend, as an embedded image."""
    try:
        matplotlib = require("matplotlib", "The plot")
    except MissingExtraError as missing:
        return f"<p><i>{escape(str(missing))}</i></p>"
    figure = require("matplotlib.figure", "The plot").Figure(
        (5 + 2.7 * len(panels), 3.4), layout="constrained"
    )
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax=ax).get_legend().remove()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", fontsize="small", frameon=False)
    drawing = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return f'<img alt="{escape(caption)}" src="{source}"><p><small>{escape(caption)}</small></p>'
