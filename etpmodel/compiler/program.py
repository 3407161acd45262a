"""A whole problem in normal form, over columns x that hold its variables and its non-affine atoms.

    minimise cost'x   subject to   rows @ x <= 0 (or == 0),   each matrix in `psd` PSD,   x[0] = 1.

A row with a single variable is kept as a bound on it. The families read their forms off this.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from backends.arrays import Array
from etpmodel.compiler import internals
from etpmodel.compiler.affine import Affine, stack
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE, Entries
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.normalise import Normaliser
from etpmodel.compiler.shapes import is_symmetric
from etpmodel.compiler.statement import Statement

# Bounds that cross by less than this share are one equality, written twice with different rounding.
_ROUNDING = 1e-12


class Program:
    """Reads every constraint but those in `definitions`; `substitute` says whether to apply those.

    `owner[r]` is the number of the constraint that row r comes from. `general` flags the rows that are
    neither bounds nor eliminated, and `live` the columns of variables that are not eliminated.
    """

    def __init__(self, statement: Statement, definitions: Mapping[int, Any], substitute: bool = True) -> None:
        self.statement, self.definitions = statement, definitions
        self.psd: dict[int, Affine] = {}
        self.cones: dict[int, Atom] = {}
        normalise = Normaliser()
        for definition in definitions.values():
            if substitute:
                normalise.define(definition.variable, definition.expression(normalise))
            else:
                normalise(definition.variable)
        objective = normalise(statement.problem.objective.args[0]).entries()
        expressions: dict[int, Affine] = {}
        equalities = np.zeros(len(statement.constraints), dtype=bool)
        for number, constraint in enumerate(statement.constraints):
            if number not in definitions:
                normalise.source = number
                if (expression := self._read(number, constraint, normalise)) is not None:
                    expressions[number] = expression
                    equalities[number] = internals.kind(constraint) in ("Equality", "Zero")

        self.width, self.variables, self.atoms = normalise.width, normalise.variables, normalise.atoms
        self.cost = statement.sense * np.bincount(objective.column, objective.value, self.width)
        self.live = np.ones(self.width, dtype=bool)
        self.live[ONE] = False
        for atom in self.atoms:
            self.live[atom.columns] = False
        self.owner = np.repeat(np.array(list(expressions), dtype=int), [e.size for e in expressions.values()])
        self.is_equality = equalities[self.owner]
        self._collect_rows(stack(list(expressions.values())).tidy())
        self._collect_bounds()

    def _read(self, number: int, constraint: Any, normalise: Normaliser) -> Affine | None:
        """The expression that a constraint holds at or below zero; None for a matrix inequality."""
        kind = internals.kind(constraint)
        if kind == "PSD" and len(constraint.args[0].shape) == 2:
            matrix = normalise(constraint.args[0])
            if (signs := _lone_diagonal(matrix)) is not None:
                return signs.scaled(-1.0)
            self.psd[number] = matrix
            return None
        if kind == "Inequality" and (limited := _unfold_eigenvalue(constraint)) is not None:
            if not is_symmetric(matrix := normalise(limited)):
                raise Mismatch(f"the matrix in {self.statement.name(number)} is not symmetric")
            self.psd[number] = matrix
            return None
        if kind == "SOC":
            limit, vectors = map(normalise, constraint.args)
            norms = normalise.add_atom(
                "norm", vectors, limit.shape, constraint.axis if limit.size > 1 else None
            )
            self.cones[number] = normalise.atoms[-1]
            return Affine(limit.shape, norms.terms + limit.scaled(-1.0).terms)
        if kind not in ("Inequality", "Equality", "Zero", "NonPos", "NonNeg"):
            raise Mismatch(f"no family has a constraint like {self.statement.name(number)}")
        expression = normalise(_unfold_extreme(constraint) if kind == "Inequality" else constraint.expr)
        return expression.scaled(-1.0) if kind == "NonNeg" else expression

    def _collect_rows(self, entries: Entries) -> None:
        count, constant = len(self.owner), entries.column == ONE
        self.constants = np.bincount(entries.position[constant], entries.value[constant], count)
        entries = entries.where(~constant)
        ends = np.bincount(entries.position, minlength=count).cumsum()
        self.rows = sparse.csr_array((entries.value, entries.column, np.append(0, ends)), (count, self.width))
        if (hopeless := self.constants == np.inf).any():
            raise Mismatch(f"{self.name_row(int(hopeless.argmax()))} cannot hold")
        loose = self.constants == -np.inf
        holds = (self.constants == 0) | ((self.constants < 0) & ~self.is_equality)
        self.general = ~loose & ~(holds & (np.diff(self.rows.indptr) == 0))

    def _collect_bounds(self) -> None:
        single = np.flatnonzero(self.general & (np.diff(self.rows.indptr) == 1))
        self.bound_rows = single[self.live[self.rows.indices[self.rows.indptr[single]]]]
        self.general[self.bound_rows] = False
        columns, limits, from_below, from_above = self.bounds()
        self.lower, self.upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        np.maximum.at(self.lower, columns[from_below], limits[from_below])
        np.minimum.at(self.upper, columns[from_above], limits[from_above])
        crossed = np.flatnonzero(self.lower > self.upper)
        for column in crossed[
            self.lower[crossed] - self.upper[crossed] > _ROUNDING * abs(self.upper[crossed])
        ][:1]:
            raise Mismatch(f"{self.name_bound(column)} contradicts another bound")
        self.lower[crossed] = self.upper[crossed]

    def bounds(self) -> tuple[Array, Array, Array, Array]:
        """For each of `bound_rows`: its column, its limit, and whether that is a lower and an upper one."""
        first, equal = self.rows.indptr[self.bound_rows], self.is_equality[self.bound_rows]
        slopes = self.rows.data[first]
        limits = -self.constants[self.bound_rows] / slopes + 0.0
        return self.rows.indices[first], limits, equal | (slopes < 0), equal | (slopes > 0)

    def is_tight(self, limits: Array, reference: Array) -> Array:
        return np.abs(limits - reference) <= _ROUNDING * np.abs(limits)

    def rows_of(self, number: int) -> slice:
        return slice(self.owner.searchsorted(number), self.owner.searchsorted(number, "right"))

    def flags(self, columns: Array) -> Array:
        flagged = np.zeros(self.width, dtype=bool)
        flagged[columns] = True
        return flagged

    def name_row(self, row: int) -> str:
        return self.statement.name(int(self.owner[row]))

    def name_bound(self, column: int) -> str:
        return self.name_row(self.bound_rows[self.bounds()[0] == column][0])

    def name_column(self, column: int) -> str:
        owners = (v for v in self.statement.variables if column in self.variables[v.id].columns())
        return next((f"variable {variable.name()}" for variable in owners), "an atom")

    def objective_atoms(self) -> list[Atom]:
        costly = (self.cost != 0).cumsum()
        return [atom for atom in self.atoms if costly[atom.start + atom.size - 1] > costly[atom.start - 1]]

    def require_only(
        self,
        columns: Array,
        *,
        atoms: Iterable[Atom] = (),
        psd: Iterable[int] = (),
        rows: Array | None = None,
        bounded: Array | None = None,
    ) -> None:
        """Insist that the program has nothing but these variables, atoms, constraints and bounds."""
        claimed = set(map(id, atoms))
        for atom in self.atoms:
            if id(atom) not in claimed:
                raise Mismatch(f"{self.statement.name(atom.source)} has a term with {atom.name}")
        for number in sorted(self.psd.keys() - set(psd))[:1]:
            raise Mismatch(f"{self.statement.name(number)} is a further matrix inequality")
        others = self.general.copy()
        others[[] if rows is None else rows] = False
        if others.any():
            raise Mismatch(f"{self.name_row(int(others.argmax()))} is a further constraint")
        if (others := self.live & ~self.flags(columns)).any():
            raise Mismatch(f"{self.name_column(int(others.argmax()))} has no part in that problem")
        limited = self.live & (np.isfinite(self.lower) | np.isfinite(self.upper))
        limited[[] if bounded is None else bounded] = False
        if limited.any():
            raise Mismatch(f"{self.name_bound(int(limited.argmax()))} is a further constraint")


def _unfold_extreme(constraint: Any) -> Any:
    """`max(e) <= c` as `e <= c`, and likewise `min`. The multipliers of the entries add up to its own."""
    lesser, greater = constraint.args
    if constraint.size == 1 and internals.kind(lesser) == "max" and greater.is_constant():
        return lesser.args[0] - greater
    if constraint.size == 1 and internals.kind(greater) == "min" and lesser.is_constant():
        return lesser - greater.args[0]
    return constraint.expr


def _unfold_eigenvalue(constraint: Any) -> Any:
    """The matrix that is PSD if `lambda_max(M) <= c` or `lambda_min(M) >= c`. Its dual's trace is theirs."""
    atom, limit = constraint.args
    if internals.kind(limit) == "NegExpression" and atom.is_constant():
        atom, limit = limit.args[0], -atom
    if internals.kind(atom) != "lambda_max" or constraint.size > 1 or not limit.is_constant():
        return None
    level = float(np.sum(limit.value))
    return level * np.eye(atom.args[0].shape[0]) - atom.args[0] if np.isfinite(level) else None


def _lone_diagonal(matrix: Affine) -> Affine | None:
    """The vector d, if the matrix is Diag(d) with one variable in each entry: it only gives their signs."""
    n = matrix.shape[0]
    if n == 1 or not all(term.is_plain and len(term.entries.value) <= n for term in matrix.terms):
        return None
    entries = matrix.entries()
    if not np.array_equal(entries.position, np.arange(n) * (n + 1)) or (entries.column == ONE).any():
        return None
    return Affine.of(entries.moved(np.arange(n), (n, 1)), (n,))
