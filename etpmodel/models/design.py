"""Optimal approximate design of experiments."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from backends.arrays import Array
from backends.design.certificate import DesignCertificate
from backends.design.form import Criterion, DesignForm
from backends.design.information import all_scores
from backends.design.span import Span
from backends.errors import DataError
from backends.run import Run
from etpmodel.candidates import FromFormula, run_table
from etpmodel.data import Table, labelled
from etpmodel.formulations import formulate
from etpmodel.models import design_inputs as inputs
from etpmodel.models.base import Model
from etpmodel.models.enclosure import all_weights
from etpmodel.result import Result, show_vector

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DesignResult(Result):
    """`weights` are positive on `support`. `information` is M, and `efficiency` a proven lower bound.

    `dual` is the matrix H of the equivalence theorem, and `variance()` gives x'Hx for each candidate. At the
    optimum that is at most `variance_limit` wherever a weight can rise, and at least that wherever it can
    fall. `multipliers` are the rates at which the criterion improves with the right-hand sides of the
    constraints. If no design is feasible, or none is best, all of these are None.
    """

    title = "Optimal design"

    weights: Any
    support: Array
    information: Any
    efficiency: float
    dual: Any
    multipliers: Array | None
    _form: DesignForm = field(repr=False)
    _proof: DesignCertificate = field(repr=False)
    _factors: Any = field(repr=False)
    _regressors: Table = field(repr=False)

    @property
    def variance_limit(self) -> Any:
        """One number; with linear constraints, one for each candidate."""
        if self.multipliers is None or self._form.constraints is None:
            return self._proof.total_multiplier if self.has_point else None
        prices = self._proof.total_multiplier + self.multipliers @ self._form.constraints.G
        return labelled(prices, self._regressors.rows)

    def variance(self, F: Any = None) -> Any:
        """x'Hx for each candidate, or for each of those in F. For the D criterion it is x'M⁻¹x."""
        scoring = self._require_design().scoring
        assert scoring is not None
        if F is None:
            return labelled(all_scores(self._form, scoring), self._regressors.rows)
        table, groups = inputs.read_candidates(F)
        if table.values.shape == (self._form.n, 1) and groups is None:
            table = Table(table.values.T, None, table.rows)
        rows = inputs.in_order(table, self._regressors.columns, self._form.n, "F")
        return labelled(all_scores(DesignForm(rows, groups=groups), scoring), table.rows)

    def table(self) -> Any:
        """The support as a DataFrame, with a column of weights."""
        self._require_design()
        if self._form.groups is None:
            return run_table(self._factors, self._regressors, self.support, weight=self.point.weights)
        return run_table(None, Table(np.empty((self._form.m, 0))), self.support, weight=self.point.weights)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the weights with the variance function and its limit, and return the matplotlib axes."""
        from etpmodel.plots import plot_design

        variance, limit = np.asarray(self.variance()), self.variance_limit
        if np.ndim(limit):
            variance, limit = variance - np.asarray(limit), 0.0
        factors = self._factors
        if factors is not None and factors.shape[1] == factors.select_dtypes("number").shape[1] <= 2:
            style = {"settings": factors} | style
        elif self._form.groups is None:
            style = {"candidates": self._regressors} | style
        return plot_design(self.point.dense(self._form.m), variance, ax, threshold=limit, **style)

    def _require_design(self) -> DesignCertificate:
        if not self.has_point:
            raise ValueError(f"there is no design: the problem is {self.status}")
        return self._proof

    def _details(self) -> list[tuple[str, str]]:
        rows = self._regressors.rows
        names = self.support if rows is None else [rows[i] for i in self.support[:10]]
        return [
            ("efficiency", f"at least {np.floor(self.efficiency * 1e8) / 1e8:.8f}"),
            ("support", f"{len(self.support):,} of {self._form.m:,} candidates"),
            ("weights", show_vector(self.point.weights, names)),
        ]


class OptimalDesign(FromFormula, Model[DesignResult]):
    """The best weights w for the candidates in the rows of F, by a criterion of M = prior + Σ wᵢ xᵢxᵢ'.

    Args:
        F: one row of regressors per candidate. For candidates with several responses, an array of shape
            (candidates, responses, parameters) or a list of tables.
        criterion: "D" maximises log det M, and "Dk" that of the Schur complement for `subset`. "A" minimises
            trace M⁻¹, and "Ak" its part for `subset`. "c" minimises c'M⁻c, and "I" the mean variance of
            prediction. "E" maximises the least eigenvalue, and a number p < 1 the matrix mean
            (trace(M^p) / n)^(1/p).
        subset: the parameters of interest, as column indices or labels.
        c: a vector, a dictionary by column, or a table whose rows' variances are summed.
        moments: for "I", the mean of xx' over the region of prediction; by default over the candidates.
        prior: the information already held, a PSD matrix; a vector or number gives a diagonal one.
        lower, upper: bounds on the weights, one number or one per candidate.
        total: the sum of the weights; None leaves it to the other limits.
        constraints: (A, b) for A w <= b; (A, "<=", b) with "<=", "==" or ">="; a
            `scipy.optimize.LinearConstraint`; or a list of those. A has one column per candidate.
    """

    form: DesignForm

    def __init__(
        self,
        F: Any,
        criterion: str | float = "D",
        *,
        subset: Any = None,
        c: Any = None,
        moments: Any = None,
        prior: Any = None,
        lower: Any = None,
        upper: Any = None,
        total: float | None = 1.0,
        constraints: Any = None,
    ) -> None:
        self._table, groups = inputs.read_candidates(F)
        table = self._table
        inputs.check_scale(table)
        m = table.values.shape[0] if groups is None else len(groups) - 1
        self._criterion = inputs.criterion_name(criterion)
        lower, upper = inputs.read_bounds(lower, upper, m, table.rows)
        prior = None if prior is None else inputs.read_psd(prior, table, "prior")
        self.form = DesignForm(
            table.values,
            inputs.read_criterion(table, criterion, subset=subset, c=c, moments=moments, count=m),
            groups=groups,
            prior=prior if prior is not None and prior.any() else None,
            total=inputs.read_total(total),
            lower=lower,
            upper=upper,
            constraints=inputs.read_constraints(constraints, m, table.rows),
        )

    def to_cvxpy(self) -> "cp.Problem":
        """The variable is named "w". Matrix means are stated for the orders 1/2, 0, -1/2, -1 and -2 only."""
        form = replace(self.form, criterion=Criterion("mean")) if self._criterion == 0 else self.form
        return formulate(form).problem

    def _units(self, form_value: float) -> float:
        """The mean of order 0 is the geometric one, which the form holds as the D criterion."""
        return float(np.exp(form_value / self.form.n) if self._criterion == 0 else form_value)

    def _name(self) -> str:
        name = self._criterion
        return (
            f"{name}-optimal design"
            if isinstance(name, str)
            else f"optimal design for the matrix mean of order {name:g}"
        )

    def _result(self, run: Run) -> DesignResult:
        proof, table = run.certificate, self._table
        if proof.span is not None:
            raise DataError(self._why_singular(proof.span))
        found = proof.verdict is None
        by_candidate = table if self.form.groups is None else Table(np.empty((self.form.m, 0)))
        return DesignResult.from_run(
            run,
            value=self._units(proof.value),
            bound=self._units(proof.bound),
            weights=all_weights(proof.point, by_candidate) if found else None,
            support=proof.point.support if found else None,
            information=labelled(proof.information, table.columns, table.columns) if found else None,
            efficiency=proof.efficiency,
            dual=labelled(proof.H, table.columns, table.columns) if found else None,
            multipliers=proof.multipliers,
            _form=self.form,
            _proof=proof,
            _factors=self._factors,
            _regressors=table,
        )

    def _why_singular(self, span: Span) -> str:
        if not len(span.rows):
            return "the bounds and constraints leave no candidate any weight, so nothing can be estimated"
        fault = inputs.dependence(span, self._table)
        if self.form.upper is not None or self.form.constraints is not None:
            fault += " on the candidates that may have weight"
        if self.form.groups is None:
            fault += inputs.shortage(self.form.m, self.form.n)
        asked = "all the parameters" if self.form.criterion.K is None else "what the criterion asks for"
        return f"{fault}, so no design can estimate {asked}"
