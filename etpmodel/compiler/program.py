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
from etpmodel.compiler.definitions import Definition
from etpmodel.compiler.entries import ONE, Entries
from etpmodel.compiler.mismatch import Mismatch
from etpmodel.compiler.normalise import Normaliser
from etpmodel.compiler.rules import diagonal_of
from etpmodel.compiler.shapes import is_symmetric
from etpmodel.compiler.statement import Statement
from etpmodel.compiler.unfolding import is_lone_diagonal, unfold_eigenvalue, unfold_extreme

# Bounds that cross by less than this share are one equality, written twice with different rounding.
_ROUNDING = 1e-12


class Program:
    """Reads every constraint but those in `definitions`, which it substitutes.

    `owner[r]` is the number of the constraint that row r comes from. `general` flags the rows that are
    neither bounds nor eliminated, and `live` the columns of variables that are not eliminated.

    Given the program `like`, it has the same rows, matrices and atoms, but keeps the defined variables,
    and has their constraints in `equations`.
    """

    def __init__(
        self, statement: Statement, definitions: Mapping[int, Definition], like: "Program | None" = None
    ) -> None:
        self.statement, self.definitions, self._like = statement, definitions, like
        self.psd: dict[int, Affine] = {}
        self.cones: dict[int, Atom] = {}
        self.equations: dict[int, Affine] = {}
        self._signs: set[int] = set()
        self._pinned = {each.variable.id for each in definitions.values() if each.is_constant}
        normalise = Normaliser()
        for number, definition in definitions.items():
            if like is None:
                normalise.define(definition.variable, definition.expression(normalise))
            else:
                self.equations[number] = normalise(statement.constraints[number].expr)
        objective = normalise(statement.problem.objective.args[0]).entries()
        owners: list[int] = []
        expressions: list[Affine] = []
        equalities = np.zeros(len(statement.constraints) + 1, dtype=bool)
        for number, constraint in statement.distinct.items():
            if number not in definitions:
                normalise.source = number
                expressions += (parts := self._read(number, constraint, normalise))
                owners += [number] * len(parts)
                equalities[number] = internals.kind(constraint) in ("Equality", "Zero")
        expressions += normalise.below_maxima
        owners += [len(statement.constraints)] * len(normalise.below_maxima)

        self.width, self.variables, self.atoms = normalise.width, normalise.variables, normalise.atoms
        self.cost = statement.sense * np.bincount(objective.column, objective.value, self.width)
        self.live = np.ones(self.width, dtype=bool)
        self.live[ONE] = False
        for atom in self.atoms:
            self.live[atom.columns] = False
        self.owner = np.repeat(np.array(owners, dtype=int), [each.size for each in expressions])
        self.is_equality = equalities[self.owner]
        self._collect_rows(stack(expressions).tidy())
        self._collect_bounds()

    def _read(self, number: int, constraint: Any, normalise: Normaliser) -> list[Affine]:
        """The expressions that a constraint holds at or below zero. A matrix inequality goes to `psd`."""
        kind = internals.kind(constraint)
        if kind == "PSD" and len(constraint.args[0].shape) == 2:
            matrix = normalise(constraint.args[0])
            if is_lone_diagonal(matrix) if self._like is None else number in self._like._signs:
                self._signs.add(number)
                return [diagonal_of(matrix).scaled(-1.0)]
            self.psd[number] = matrix
            return []
        if kind == "Inequality" and (limited := unfold_eigenvalue(constraint, self._pinned)) is not None:
            self.psd[number] = normalise(limited)
            if self._like is None and not is_symmetric(self.psd[number]):
                raise Mismatch(f"the matrix in {self.statement.name(number)} is not symmetric")
            return []
        if kind == "Inequality":
            return [normalise(part) for part in unfold_extreme(constraint)]
        if kind == "SOC":
            limit, vectors = map(normalise, constraint.args)
            norms = normalise.add_atom(
                "norm", vectors, limit.shape, constraint.axis if limit.size > 1 else None
            )
            self.cones[number] = normalise.atoms[-1]
            return [Affine(limit.shape, norms.terms + limit.scaled(-1.0).terms)]
        if kind not in ("Equality", "Zero", "NonPos", "NonNeg"):
            raise Mismatch(f"no family has a constraint like {self.statement.name(number)}")
        expression = normalise(constraint.expr)
        return [expression.scaled(-1.0) if kind == "NonNeg" else expression]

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

    def flags(self, columns: Array) -> Array:
        flagged = np.zeros(self.width, dtype=bool)
        flagged[columns] = True
        return flagged

    def name_row(self, row: int) -> str:
        return self.statement.name(int(self.owner[row]))

    def name_bound(self, column: int) -> str:
        return self.name_bounds([column])[0]

    def name_bounds(self, columns: list[int]) -> list[str]:
        """The constraints that bound these columns."""
        owners = self.owner[self.bound_rows[np.isin(self.bounds()[0], columns)]]
        return [self.statement.name(int(number)) for number in np.unique(owners)]

    def name_column(self, column: int) -> str:
        owners = (v for v in self.statement.variables if column in self.variables[v.id].columns())
        return next((f"variable {variable.name()}" for variable in owners), "a maximum or another atom")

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
                what = "a kink" if atom.name == "norm" and atom.size == atom.argument.size else atom.name
                raise Mismatch(f"{self.statement.name(atom.source)} has a term with {what}")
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
