"""A factored method for the diagonal form without bounds, which never needs a dense matrix.

Scaled so that c = e, the dual is to minimise <A, X> over PSD X with a unit diagonal. Write X = VV' with
few columns and unit rows (Burer and Monteiro 2003). With the other rows fixed, the best row is the
normalised -(AV)ᵢ; sweeping through the rows is the mixing method of Wang, Chang and Kolter (2017). Each
move is over-relaxed by a factor that rises towards 2, because the error that survives many sweeps is the
slowest to decay.

V suggests y = diag(AVV'), whose sum equals <A, X>. If λ is the least eigenvalue of Z = A - Diag(y), then
y + λe is feasible and the gap is n|λ|. The span of V reveals λ cheaply unless the rank is too small. In
that case the factorisation of Z fails, and its negative directions become new columns.
"""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from backends import memory
from backends.arrays import Array
from backends.diagonal import hadamard
from backends.diagonal.elimination import is_definite
from backends.diagonal.form import DiagonalForm, DiagonalPoint
from backends.diagonal.presolve import fits_densely
from backends.diagonal.spectrum import orthonormal, scaled_slack, search_below
from backends.linalg import gram_factor, least_eigenvalue, shifted
from backends.monitor import Monitor
from backends.table import Backend, NoOptions
from backends.threads import single_threaded

_RAMP = 8.0
_LANES = 8
_LARGEST_HAND_OVER = 4000
_PATIENCE = 3000
_FIRST_LOOK = 1e-3
# Limits and Ctrl-C are looked at between batches of sweeps, each of at most this many multiplications.
_BATCH_WORK = 1e9


@dataclass(frozen=True)
class Options:
    """`rank` is the number of columns to start with. `hand_over` lets `hadamard` finish a stalled run."""

    rank: int | None = None
    hand_over: bool = True

    def __post_init__(self) -> None:
        if self.rank is not None and not (isinstance(self.rank, Integral) and int(self.rank) >= 1):
            raise ValueError(f"rank must be a whole number, one or more, not {self.rank!r}")


class _Factor:
    """V for the scaled problem, with the d and λ (`least`) that it suggests. A has a zero diagonal."""

    def __init__(self, form: DiagonalForm, V: Array) -> None:
        self.form, self.A = form, scaled_slack(form, form.S.diagonal())
        self._pattern = self.A.indptr.astype(np.uint32), self.A.indices.astype(np.uint32)
        self._age, self._factorable = 0, True
        self.V = _unit_rows(V)
        self._measure()

    @property
    def rank(self) -> int:
        return self.V.shape[1]

    @property
    def value(self) -> float:
        return self.bound + self.form.n * self.least

    @property
    def gap(self) -> float:
        return self.form.relative_gap(self.value, self.bound)

    def point(self) -> DiagonalPoint:
        return DiagonalPoint(self.d + self.least / self.form.c, factor=np.sqrt(self.form.c)[:, None] * self.V)

    def _measure(self) -> None:
        Q, R = orthonormal(self.V)
        AQ = self.A @ Q
        self._y = np.einsum("ij,ij->i", self.V, AQ @ R)
        self.d = self.form.S.diagonal() + self._y / self.form.c
        self.bound = self.form.worth(self.d)
        self.least = min(least_eigenvalue(Q.T @ (AQ - self._y[:, None] * Q)), 0.0)
        self._missed = self.V[:, :0]

    def sweep(self, most: int) -> int:
        """Run a batch of sweeps that is short next to the run so far, and return their number."""
        from backends.diagonal.sweep import sweep

        if self._missed.size:
            self.V = _unit_rows(np.hstack([self.V, 0.3 * self._missed / np.abs(self._missed).max(axis=0)]))
            self._age //= 2
        affordable = int(_BATCH_WORK / (self.rank * (self.A.nnz + self.form.n))) + 1
        count = min(max(10, self._age // 8), affordable, most)
        self._age += count
        sweep(*self._pattern, self.A.data, self.V, 2 / (1 + _RAMP / (self._age + 2 * _RAMP)), count)
        self._measure()
        return count

    def has_spare_column(self) -> bool:
        weights = np.linalg.eigvalsh(self.V.T @ self.V)
        return bool(weights[0] < 1e-3 * weights[-1])

    def look_outside(self, rng: np.random.Generator) -> None:
        """Correct λ by a search beyond the span of V. Markedly lower directions become its next columns."""
        values, vectors = search_below(shifted(self.A, self._y), self.V, rng)
        self._missed = vectors[:, values < 3 * self.least][:, : self.form.n - self.rank]
        self.least = min(self.least, float(values[0]))

    def confirm(self, target: float, rng: np.random.Generator) -> None:
        """Spend the whole of the target gap on λ, and put the gap back above it if Z is still indefinite."""
        allowed = -0.99 * self.form.allowance(self.bound, target) / self.form.n
        verdict = is_definite(shifted(self.A, self._y + allowed), quick=True) if self._factorable else None
        self._factorable = verdict is not None
        # A search can miss a little, so without a factorisation it must leave room to spare.
        if verdict is False or (verdict is None and self.least > allowed / 2):
            self.look_outside(rng)
        passed = verdict or (verdict is None and self.least > allowed / 2)
        self.least = allowed if passed else min(self.least, 1.1 * allowed)


def solve(form: DiagonalForm, options: Options, monitor: Monitor) -> DiagonalPoint:
    may_hand_over = options.hand_over and form.n <= _LARGEST_HAND_OVER and fits_densely(form) is None
    # About as many sweeps as take the time of a whole run of hadamard.
    budget = max(10 * _PATIENCE, form.n**2 / 100) if may_hand_over else math.inf
    with single_threaded():
        factor = _Factor(form, _start(form, options, monitor.warm_start, monitor.rng()))
        if _descend(factor, budget, monitor):
            return factor.point()
    if not may_hand_over:
        monitor.stalled()
        return factor.point()
    monitor.note(
        f"low-rank stalled at a gap of {factor.gap:.1e} after {monitor.iterations:,} sweeps, "
        "and handed over to hadamard"
    )
    monitor.warm_start = factor.point()
    return hadamard.solve(form, NoOptions(), monitor)


def _descend(factor: _Factor, budget: float, monitor: Monitor) -> bool:
    """False if the run stalled: twice the sweeps did not halve the gap, or the budget is spent."""
    rng, sweeps, next_look = monitor.rng(), 0, _FIRST_LOOK
    review, best, best_before = _PATIENCE // 2, math.inf, math.inf
    while True:
        if factor.gap <= monitor.target:
            factor.confirm(monitor.target, rng)
        elif factor.gap <= next_look and not factor.has_spare_column():
            next_look = factor.gap / 10
            factor.look_outside(rng)
        value, bound = factor.value + factor.form.offset, factor.bound + factor.form.offset
        if monitor.done(value, bound, factor.gap, steps=sweeps, rank=factor.rank):
            return True
        best = min(best, factor.gap)
        if monitor.iterations >= review:
            if best > best_before / 2 or monitor.iterations > budget:
                return False
            review, best_before = 2 * monitor.iterations, best
        sweeps = factor.sweep(monitor.iterations_left)


def _start(
    form: DiagonalForm, options: Options, warm: DiagonalPoint | None, rng: np.random.Generator
) -> Array:
    # The optimal rank of random and of planar-like graphs is near a third of the square root of the order.
    usual = min(_LANES * math.ceil(1 + 0.35 * math.sqrt(form.n) / _LANES), 64)
    rank = min(options.rank or usual, form.n)
    memory.require(8 * form.n * rank, f"a factor of {form.n:,} rows and {rank:,} columns")
    V = rng.standard_normal((form.n, rank))
    known = None if warm is None else warm.factor if warm.X is None else gram_factor(warm.X)[:, :rank]
    if known is None or not known.size or not np.isfinite(known).all():
        return V
    return np.where(known.any(axis=1, keepdims=True), known, rng.standard_normal(known.shape))


def _unit_rows(V: Array) -> Array:
    return np.ascontiguousarray(V / np.linalg.norm(V, axis=1)[:, None])


def accepts(form: DiagonalForm) -> str | None:
    return "it needs d to have no bounds, as in max-cut" if form.restrained.any() else None


BACKEND = Backend(
    name="low-rank",
    form="diagonal",
    solve=solve,
    summary="coordinate descent on a thin factor of X, for large sparse problems without bounds on d",
    accepts=accepts,
    options=Options,
    max_iter=200_000,
)
