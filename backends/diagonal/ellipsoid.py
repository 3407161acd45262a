"""The ellipsoid method in factored form: Algorithm 2.2 of Chu and Wright (1995).

The ellipsoid {x + Ju : |u| <= 1} holds the optimum. Each iteration cuts it through its centre with a
subgradient g, of the objective if x is feasible and of a violated constraint if not, and moves to the
smallest ellipsoid round the half that is left. `reformulations.py` supplies the cuts.

The paper gives no dual point. Following Nemirovski, Onn and Rothblum (2010), a pass back through the cuts
finds multipliers that prove what the last ellipsoid shows, and those of the eigenvector cuts add up to X.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backends.arrays import Array
from backends.diagonal.barrier import enclosed_centre
from backends.diagonal.dual import dual_bound
from backends.diagonal.form import DiagonalForm
from backends.diagonal.presolve import presolved
from backends.diagonal.reformulations import Cut, Direct, Scaled
from backends.diagonal.tracker import Tracker
from backends.linalg import EPS, dense, minus_diagonal
from backends.table import Backend

_LARGEST_ORDER = 50


@dataclass(frozen=True)
class Options:
    """`"scaled"` is the paper's problem (6)-(7), and `"direct"` its (10)-(11)."""

    formulation: Literal["scaled", "direct"] = "scaled"


@presolved
def solve(form: DiagonalForm, options: Options, tracker: Tracker) -> None:
    tracker.decline_warm_start()
    enclosed, centre = enclosed_centre(form, tracker.monitor)
    problem = (Scaled if options.formulation == "scaled" else Direct)(enclosed, centre)
    x, J = problem.start, np.diag(problem.radii * math.sqrt(len(problem.start)))
    cuts: list[tuple[Cut, Array]] = []
    best, next_proof = None, 0.0
    while True:
        cut = problem.cut(x)
        stretched = J.T @ cut.g
        gamma = math.sqrt(stretched @ stretched)
        if cut.feasible and (best is None or form.worth(cut.d) >= tracker.value):
            best = cut
            tracker.offer_primal(cut.d)
        # What the objective can still gain within the ellipsoid; only a feasible centre shows it.
        gain = gamma * cut.units if cut.feasible else math.inf
        room = form.relative_gap(tracker.value, tracker.value + gain) if cut.feasible else math.inf
        exhausted = gamma == 0 or gain < EPS * max(form.worth(np.abs(cut.d)), form.magnitude)
        if best and (exhausted or len(cuts) >= next_proof * (1.02 if room <= tracker.monitor.target else 2)):
            next_proof = len(cuts)
            _prove(tracker, best, cuts)
        planar = {"shape": J @ J.T} if len(x) == form.n == 2 else {}
        if tracker.done(cut.d, feasible=cut.feasible, **planar):
            break
        if exhausted:
            tracker.monitor.stalled()
            break
        direction = stretched / gamma
        b = J @ direction
        cuts.append((cut, b))
        x, J = x - b / (len(x) + 1), _shrunk(J, b, direction)
    if best and tracker.gap > tracker.monitor.target:
        _prove(tracker, best, cuts)


def _shrunk(J: Array, b: Array, direction: Array) -> Array:
    n = len(b)
    if n == 1:
        # The general formula divides by zero here, where the method is bisection.
        return J / 2
    return n / math.sqrt(n * n - 1) * (J - (1 - math.sqrt((n - 1) / (n + 1))) * b[:, None] * direction)


def _prove(tracker: Tracker, best: Cut, cuts: list[tuple[Cut, Array]]) -> None:
    """Offer the dual matrix of the cuts so far.

    The largest h'x on half an ellipsoid is reached with the multiplier λ = max(0, h'b / g'b) on its cut,
    which leaves the same question about h - λg and the ellipsoid before.
    """
    h, used = -best.g, [(1.0, best)]
    for cut, b in reversed(cuts):
        if (along := h @ b) > 0:
            used.append((along / (cut.g @ b), cut))
            h = h - used[-1][0] * cut.g
    form = tracker.form
    share = best.dual_scale / sum(weight for weight, cut in used if cut.feasible)
    root = np.array([math.sqrt(share * weight) * cut.p for weight, cut in used if cut.p is not None])
    X = root.T @ root if root.size else np.zeros((form.n, form.n))
    tracker.offer_dual(X, dual_bound(form, best.d, minus_diagonal(dense(form.S), best.d), X))


def accepts(form: DiagonalForm) -> str | None:
    if form.n > _LARGEST_ORDER:
        return f"its iterations grow with the square of the order, so it stops at order {_LARGEST_ORDER}"
    return None


BACKEND = Backend(
    name="ellipsoid",
    form="diagonal",
    solve=solve,
    summary="the ellipsoid method on Chu and Wright's eigenvalue reformulations; slow, for study",
    accepts=accepts,
    options=Options,
    max_iter=300_000,
)
