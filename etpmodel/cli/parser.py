"""The commands and their options."""

import argparse
import ast
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from etpmodel import __version__

_EPILOG = """\
examples:
  etpmodel etp covariance.csv --cross-check
  etpmodel mvee points.xlsx --plot ellipse.png
  etpmodel nearcorr broken.csv --output fixed.csv
  etpmodel compare *.dat-s --output report.html

exit codes: 0 solved, 2 bad input, 3 infeasible or unbounded, 4 tolerance not
reached, 5 the cross-check disagrees, 130 interrupted"""
_VECTOR = "a number, a list such as 1,2,3, or a file"
_NEGATIVE = re.compile(r"-(\.?\d|inf)")

Add = Callable[..., Any]


def _etp(add: Add) -> None:
    add("--scores", action="store_true", help="FILE has a row per person (assumed if it is a tall table)")
    add("--missing", choices=("listwise", "pairwise"), default="listwise", help="how to treat missing scores")
    add("--bootstrap", type=int, metavar="N", help="for scores: a 95%% interval for glb from N resamples")
    add("--weights", metavar="V", help=f"the weights of d: {_VECTOR}")
    add("--lower", metavar="V", help="lower bounds on d, likewise (default 0)")
    add("--upper", metavar="V", help="upper bounds on d, likewise")


def _mvee(add: Add) -> None:
    add("--centered", action="store_true", help="fix the centre at the origin")
    add("--allow-flat", action="store_true", help="accept points that lie in a subspace")


def _design(add: Add) -> None:
    add("--criterion", type=_literal, default="D", help="D (default), A, E, I, c, Dk, Ak, or a number p < 1")
    add("--subset", type=_names, metavar="A,B", help="for Dk and Ak: columns, by name or index from 0")
    add("--c", metavar="V", help="for the c criterion: a list such as 0,0,1, or a file")
    add("--prior", metavar="V", help="information already held: a matrix file, or its diagonal")
    add("--upper", metavar="V", help=f"caps on the weights: {_VECTOR}")
    add("--total", type=float, metavar="T", help="the sum of the weights (default 1)")
    add("--formula", help='FILE holds factors, and this is the model, such as "a * b + I(a**2)"')
    add("--runs", type=int, metavar="N", help="find an exact design with this many runs")
    add("--no-replicate", action="store_true", help="with --runs: use each candidate at most once")


def _mve(add: Add) -> None:
    add("--h", type=int, help="how many points to cover (default: just over half)")


def _maxcut(add: Add) -> None:
    add("--format", choices=("rudy", "matrix"), help="an edge list or a weight matrix (default: detected)")


def _nearcorr(add: Add) -> None:
    add("--weights", metavar="V", help="a weight per variable or per entry: a list or a file")
    add("--fixed", metavar="FILE", help="a matrix with 1 where an entry must not change")
    add("--min-eigenvalue", type=float, default=0.0, metavar="E", help="a floor on the eigenvalues")


# For each model: what it does, what its file holds, and its own options.
MODELS: dict[str, tuple[str, str, Callable[[Add], None]]] = {
    "etp": ("educational testing problem, and reliability (glb)", "a covariance matrix, or scores", _etp),
    "mvee": ("minimum-volume enclosing ellipsoid", "a table with a row per point", _mvee),
    "design": ("optimal design of an experiment", "a table with a row per candidate", _design),
    "mve": ("robust location, covariance and outliers", "a table with a row per point", _mve),
    "maxmin": ("max-min eigenvalue over diagonal shifts", "a symmetric matrix", lambda add: None),
    "maxcut": ("max-cut relaxation, and a cut", "a rudy edge list, or a weight matrix", _maxcut),
    "nearcorr": ("nearest correlation matrix", "a symmetric matrix", _nearcorr),
    "sdp": ("semidefinite program", "a problem in sparse SDPA format (.dat-s)", lambda add: None),
}


def parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="etpmodel",
        description="Solve the problem in a file, and prove how good the answer is.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"etpmodel {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands", required=True)
    for name, (purpose, content, own_options) in MODELS.items():
        command = commands.add_parser(name, **_described(purpose, "FILE"))
        command.add_argument("file", metavar="FILE", help=f"{content}; - is standard input")
        own_options(command.add_argument_group("the problem").add_argument)
        _solving(command.add_argument_group("solving").add_argument)
        _output(command, ".csv, .tsv or .npy for the solution; .json; .txt for the summary")
        if name != "sdp":
            _reading(command)

    command = commands.add_parser("compare", **_described("backends side by side", "FILE [FILE ...]"))
    command.add_argument("files", metavar="FILE", nargs="+", help="one problem each")
    _comparing(command, argv)
    _output(command, ".html for a report; .csv; .json; .txt")
    _reading(command)
    return parser.parse_args(_with_negatives_attached(argv) or ["--help"])


def _with_negatives_attached(argv: list[str]) -> list[str]:
    """`--c -1,0,1` as `--c=-1,0,1`, or argparse would take the value for an option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and _NEGATIVE.match(word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _described(purpose: str, files: str) -> dict[str, Any]:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    return {
        "help": purpose,
        "description": description,
        "usage": f"%(prog)s {files} [options]",
        "allow_abbrev": False,
    }


def model_defaults(model: str) -> dict[str, Any]:
    parser = argparse.ArgumentParser(add_help=False)
    MODELS[model][2](parser.add_argument)
    return vars(parser.parse_args([]))


def _limits(add: Add, seconds: float | None) -> None:
    default = "" if seconds is None else f" (default {seconds:g})"
    add("--tol", type=float, default=1e-7, help="the largest certified gap that is optimal (default 1e-7)")
    add(
        "--time-limit", type=float, default=seconds, metavar="SECONDS", help=f"stop a run after this{default}"
    )
    add("--max-iter", type=int, metavar="N", help="stop a run after this many iterations")
    add("--seed", type=int, default=0, help="for methods that draw random numbers (default 0)")
    add("-v", "--verbose", action="store_true", default=None, help="show all progress, on standard error")


def _solving(add: Add) -> None:
    add("--backend", metavar="NAME", help="the algorithm; an unknown name lists the choices")
    add("--option", type=_option, action="append", default=[], metavar="NAME=VALUE", help="for the backend")
    add("--cross-check", action="store_true", help="ask SCS for a second opinion")
    _limits(add, None)


def _comparing(command: argparse.ArgumentParser, argv: list[str]) -> None:
    add = command.add_argument_group("the problem").add_argument
    add("--model", choices=MODELS, help="default: guessed from each file. Brings that command's options")
    for name, (_, _, own_options) in MODELS.items():
        if f"--model={name}" in argv or ("--model", name) in pairwise(argv):
            own_options(add)
            break
    add = command.add_argument_group("solving").add_argument
    add(
        "--backend",
        "--backends",
        type=_list,
        action="extend",
        metavar="A,B",
        help="or CVXPY solvers (default: all)",
    )
    add("--cross-check", action="store_true", help="add scs to the backends")
    add("--repeats", type=int, default=3, metavar="N", help="timed runs of each backend (default 3)")
    _limits(add, 30.0)


def _output(command: argparse.ArgumentParser, formats: str) -> None:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("-o", "--output", metavar="PATH", help=f"also write a file: {formats}")
    add("--plot", metavar="PATH", help="draw a picture: .png, .svg or .pdf")


def _reading(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "reading a table", "CSV, text, xlsx, npy and Matrix Market are detected."
    )
    add, either = group.add_argument, argparse.BooleanOptionalAction
    add("--header", action=either, help="whether a row names the columns")
    add("--row-labels", action=either, help="whether the first column names the rows")
    add("--columns", type=_names, metavar="A,B", help="the columns to use, by name or index from 0")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines to ignore at the top")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or index from 0")


def _list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _names(text: str) -> list[int | str]:
    return [int(part) if part.isdecimal() else part for part in _list(text)]


def _delimiter(text: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text.capitalize() if text in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text


def _option(text: str) -> tuple[str, Any]:
    name, equals, choice = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.replace("-", "_"), _literal(choice)
