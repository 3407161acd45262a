"""Fedorov's exchanges: move one run from candidate i to candidate j, while that improves the design.

With M = Σ cᵢxᵢxᵢ', ξᵢⱼ = xᵢ'M⁻¹xⱼ and αᵢⱼ = xᵢ'M⁻¹KK'M⁻¹xⱼ, the exchange multiplies det M by

    δ = (1 - ξᵢᵢ)(1 + ξⱼⱼ) + ξᵢⱼ²

and lowers trace(K'M⁻¹K) by ((1 - ξᵢᵢ)αⱼⱼ + 2ξᵢⱼαᵢⱼ - (1 + ξⱼⱼ)αᵢᵢ) / δ. The criteria are concave, so a
run can only gain by moving to a higher score (ξ for D, α for A), which rules out most pairs. Trying the
pairs costs more than factoring M, so M is factored anew at every exchange and no error builds up.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from backends.arrays import Array
from backends.design.rows import squared_norms
from backends.linalg import cholesky, log_det, triangular_inverse

LEAST_GAIN = 1e-10
_SINGULAR = 1e-9
_WORST_CONDITION = 1e12
_RIDGE = 1e-6
_PAIRS_AT_ONCE = 2**15
_FEW_LEAVING, _FEW_ENTERING = 64, 128
# Work is counted in multiplications; these are the equivalents of a pair's formula and of the calls.
_WORK_PER_PAIR, _WORK_PER_EXCHANGE = 30, 1_000_000


@dataclass(frozen=True, eq=False)
class Images:
    """Rows as a design sees them: products of `whitened` rows are ξᵢⱼ, and of `weighted` ones αᵢⱼ / trace."""

    whitened: Array
    variances: Array
    weighted: Array | None
    scores: Array

    def __getitem__(self, chosen: Array | slice) -> "Images":
        weighted = None if self.weighted is None else self.weighted[chosen]
        return Images(self.whitened[chosen], self.variances[chosen], weighted, self.scores[chosen])


@dataclass(frozen=True, eq=False)
class Factored:
    """M⁻¹ = root root'. `merit` is log det M, or minus the log of the trace, which `K` is scaled by."""

    root: Array
    K: Array | None
    merit: float

    def images(self, rows: Array) -> Images:
        whitened = rows @ self.root
        variances = squared_norms(whitened)
        if self.K is None:
            return Images(whitened, variances, None, variances)
        weighted = whitened @ self.K
        return Images(whitened, variances, weighted, squared_norms(weighted))


def factor(rows: Array, counts: Array, K: Array | None) -> tuple[Factored, bool]:
    """Also says whether M is invertible. If not, this is D with a ridge, whose exchanges raise the rank."""
    used = counts.nonzero()[0]
    information = blas.dsyrk(1.0, rows[used].T * np.sqrt(counts[used]), lower=1)
    lower, size = cholesky(information), information.trace() / len(information)
    root = None if lower is None else triangular_inverse(lower).T
    if lower is None or root is None or np.vdot(root, root) * size > _WORST_CONDITION:
        lower = np.linalg.cholesky(information + _RIDGE * max(size, 1.0) * np.eye(len(information)))
        return Factored(triangular_inverse(lower).T, None, log_det(lower)), False
    if K is None:
        return Factored(root, None, log_det(lower)), True
    K = root.T @ K
    trace = float(np.vdot(K, K))
    return Factored(root, K / np.sqrt(trace), -np.log(trace)), True


def gains(leaving: Images, entering: Images) -> Array:
    """For every pair, the share by which det M rises or the trace falls."""
    products = leaving.whitened @ entering.whitened.T
    left, grown = 1 - leaving.variances[:, None], 1 + entering.variances
    ratios = products * products
    ratios += left * grown
    if leaving.weighted is None or entering.weighted is None:
        return np.subtract(ratios, 1, out=ratios)
    products *= (2 * leaving.weighted) @ entering.weighted.T
    products += left * entering.scores
    products -= leaving.scores[:, None] * grown
    products[ratios < _SINGULAR] = -np.inf
    return np.divide(products, np.maximum(ratios, _SINGULAR, out=ratios), out=products)


def best_partners(leaving: Images, entering: Images) -> tuple[Array, Array]:
    """For each run that could leave: its largest gain, and the position of the candidate that gives it."""
    each, step = np.arange(len(leaving.scores)), max(_PAIRS_AT_ONCE // len(leaving.scores), 16)
    most, partners = np.full(len(each), -np.inf), np.zeros(len(each), dtype=np.intp)
    for start in range(0, len(entering.scores), step):
        table = gains(leaving, entering[start : start + step])
        best = table.argmax(axis=1)
        better = (gained := table[each, best]) > most
        most[better], partners[better] = gained[better], start + best[better]
    return most, partners


class Descent:
    """Exchanges among rows in memory. `work` adds up their cost, in a way that no clock affects."""

    def __init__(self, K: Array | None, replicate: bool, must_stop: Callable[[], bool]) -> None:
        self.K, self.replicate, self.must_stop = K, replicate, must_stop
        self.work = 0

    def cost(self, products: int, n: int) -> int:
        """The work of this many inner products of rows, and of the formulas that use them."""
        return products * (n + _WORK_PER_PAIR) * (1 if self.K is None else 2)

    def run(self, rows: Array, counts: Array, descend: bool) -> float:
        """Exchange in place until M is invertible and, if `descend`, nothing helps. Returns the merit."""
        reached = (False, -np.inf)
        while True:
            factored, invertible = factor(rows, counts, self.K)
            # Rounding could promise a gain that is not there.
            stuck = (invertible, factored.merit) <= reached
            reached = (invertible, factored.merit)
            enough = invertible and (not descend or self.must_stop())
            if stuck or enough or (pair := self._pick(factored, rows, counts)) is None:
                return factored.merit if invertible else -np.inf
            counts[pair[0]] -= 1
            counts[pair[1]] += 1

    def _pick(self, factored: Factored, rows: Array, counts: Array) -> tuple[int, int] | None:
        """The best exchange. Where there are very many, those between the extreme scores come first."""
        images = factored.images(rows)
        scores, leaving = images.scores, counts.nonzero()[0]
        higher = scores > scores[leaving].min()
        entering = (higher if self.replicate else higher & (counts == 0)).nonzero()[0]
        n = rows.shape[1]
        self.work += _WORK_PER_EXCHANGE + self.cost(rows.size, n)
        if not entering.size:
            return None
        leaving = leaving[scores[leaving] < scores[entering].max()]
        tries = [(leaving, entering)]
        if len(leaving) * len(entering) > 2 * _FEW_LEAVING * _FEW_ENTERING:
            lowest, highest = np.argsort(scores[leaving]), np.argsort(-scores[entering])
            tries.insert(0, (leaving[lowest[:_FEW_LEAVING]], entering[highest[:_FEW_ENTERING]]))
        for out, into in tries:
            self.work += self.cost(len(out) * len(into), n)
            most, partners = best_partners(images[out], images[into])
            if most[best := most.argmax()] > LEAST_GAIN:
                return out[best], into[partners[best]]
        return None
