"""The `exchange` backend: round the approximate optimum, then search by exchanges from many starts.

One iteration is one descent to a design that no exchange improves. The first begins at the rounded design.
Each later one begins with a few runs of the current design moved at random (a *shake*) or, when shakes
have stopped paying, with most of them moved (a *restart*).
"""

from dataclasses import dataclass
from numbers import Integral

from backends import table
from backends.design.certificate import certify
from backends.design.exact.certificate import efficiency, gap
from backends.design.exact.form import ExactForm, ExactPoint
from backends.design.exact.pool import Design, Pool
from backends.design.exact.rounding import efficient_rounding, heaviest
from backends.design.form import DesignPoint
from backends.monitor import Monitor
from backends.threads import single_threaded

_SHAKEN_RUNS = (3, 10, 5, 8, 4, 9, 6, 7)
_IDLE_SHAKES = 15
_FEWEST_RESTARTS, _IDLE_RESTARTS = 20, 200
_WORK = 8e9


@dataclass(frozen=True)
class Options:
    """`restarts` counts the descents after the first.

    By default there are at least 20, and they end when 200 in a row find nothing or a fixed amount of
    arithmetic is spent, so that a seed always gives the same design.
    """

    restarts: int | None = None

    def __post_init__(self) -> None:
        if self.restarts is not None and not (isinstance(self.restarts, Integral) and self.restarts >= 0):
            raise ValueError(f"restarts must be a whole number, zero or more, not {self.restarts!r}")

    def wants_more(self, restarts: int, idle: int, work: float) -> bool:
        if self.restarts is not None:
            return restarts < self.restarts
        return restarts < _FEWEST_RESTARTS or (idle < _IDLE_RESTARTS and work < _WORK)


def solve(form: ExactForm, options: Options, monitor: Monitor) -> ExactPoint:
    relaxed, bound = _relax(form, monitor)
    with single_threaded():
        pool, rounded, warm = Pool(form, relaxed, monitor), _rounded(form, relaxed), monitor.warm_start
        best = pool.improved(rounded if warm is None else Design(warm.support, warm.counts), descend=False)

        def done(step: str) -> bool:
            value = pool.value(best)
            return monitor.done(value, bound, gap(efficiency(form, value, bound)), step=step)

        if done("start"):
            return ExactPoint(best.support, best.counts, relaxed)
        best = current = pool.polished(pool.improved(best))
        step, restarts, found_at, idle = "descent", 0, 0, 0
        while not done(step) and options.wants_more(restarts, restarts - found_at, pool.descent.work):
            restarts += 1
            if idle < _IDLE_SHAKES:
                step, trial = (
                    "shake",
                    pool.improved(current, moved=_SHAKEN_RUNS[restarts % len(_SHAKEN_RUNS)]),
                )
            else:
                pool.resample()
                step, current = "restart", rounded
                trial = pool.improved(rounded, moved=3 * form.rows.shape[1])
            # A new record always earns its passes; other designs do while passes are under half the work.
            is_new = trial.beats(current) or current.beats(trial)
            if trial.beats(best) or (is_new and pool.pass_work < pool.descent.work):
                trial = pool.polished(trial)
            idle = 0 if trial.beats(current) else idle + 1
            if not current.beats(trial):
                current = trial
            if trial.beats(best):
                best, found_at = trial, restarts
        return ExactPoint(best.support, best.counts, relaxed)


def _relax(form: ExactForm, monitor: Monitor) -> tuple[DesignPoint, float]:
    """The approximate optimum and its bound, close enough to prove an exact design that matches it."""
    backend = table.find("design", "working-set")
    tol = min(max(monitor.tol / 2, 1e-12), 1e-5)
    point = backend.solve(form.relaxed, backend.options(), monitor.inner(tol=tol, max_iter=backend.max_iter))
    proof = certify(form.relaxed, point, tol)
    return proof.point, proof.bound


def _rounded(form: ExactForm, relaxed: DesignPoint) -> Design:
    counts = (efficient_rounding if form.replicate else heaviest)(relaxed.weights, form.runs)
    return Design(relaxed.support[counts > 0], counts[counts > 0])


BACKEND = table.Backend(
    name="exchange",
    form=ExactForm.kind,
    solve=solve,
    summary="rounds the approximate optimum, then exchanges runs from many starts",
    options=Options,
    max_iter=1_000_000,
    heuristic=True,
)
