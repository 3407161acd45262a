"""Matrix inequalities that are an atom in disguise, given a cost that pushes their own variable against them.

    M + t I PSD               t = λ_max(-M)
    [[M, K], [K', U]] PSD     U = K'M⁻K, so that <C, U> is a `matrix_frac`

The atom takes over a column of the variable that it replaces.
"""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.linalg import cholesky, dense
from etpmodel.compiler.affine import Affine
from etpmodel.compiler.atoms import Atom
from etpmodel.compiler.entries import ONE, Entries
from etpmodel.compiler.evaluation import inverse_form
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import MatrixVariable, is_close, matrix_variable

_MOST_COMPARED = 8


@dataclass(frozen=True, eq=False)
class Eigenvalue:
    """The atom is `slope * t`."""

    atom: Atom
    slope: float

    @property
    def columns(self) -> Array:
        return np.array([self.atom.start])

    def restore(self, x: Array) -> None:
        x[self.atom.start] /= self.slope

    def dual(self, program: Program, x: Array, gradient: Array) -> Array:
        return gradient


@dataclass(frozen=True, eq=False)
class SchurComplement:
    """U is the block on the rows `corner`, and M that on the rows `body`."""

    atom: Atom
    U: MatrixVariable
    K: Array
    C: Array
    body: Array
    corner: Array

    @property
    def columns(self) -> Array:
        return self.U.columns

    def restore(self, x: Array) -> None:
        x[self.columns] = (inverse_form(self.atom.argument.at(x), self.K) - self.U.constant) / self.U.scale

    def dual(self, program: Program, x: Array, gradient: Array) -> Array:
        """[G; -I] C [G; -I]' with G = M⁻K, for the generalised inverse that the criterion's gradient uses."""
        atoms = program.objective_atoms()
        moments = sum(program.cost[atom.start] * atom.K @ atom.K.T for atom in atoms if atom.K is not None)
        root = np.zeros((len(self.body) + len(self.corner), len(self.corner)))
        root[self.body] = (
            -gradient @ self.atom.argument.at(x) @ np.linalg.lstsq(moments, self.K, rcond=None)[0]
        )
        root[self.corner] = -np.eye(len(self.corner))
        return root @ self.C @ root.T


def drop_implied(program: Program) -> list[Affine]:
    """Remove `U >> 0`, and return U, if U has a cost and is a principal block of a larger PSD matrix."""
    dropped = []
    for number in list(program.psd) if 1 < len(program.psd) <= _MOST_COMPARED else ():
        U = matrix_variable(program.psd[number])
        if U is None or U.constant.any() or not program.cost[U.columns].any():
            continue
        if any(
            _has_block(program, matrix, U) for matrix in program.psd.values() if matrix.shape[0] > U.order
        ):
            dropped.append(program.psd.pop(number))
    return dropped


def _has_block(program: Program, matrix: Affine, U: MatrixVariable) -> bool:
    entries = matrix.restricted(program.flags(U.columns)).entries()
    if len(rows := np.unique(entries.coordinates())) != U.order:
        return False
    block = matrix_variable(Affine(U.columns.shape, matrix.block(rows, rows)))
    if block is None or block.constant.any():
        return False
    return block.scale * U.scale > 0 and np.array_equal(block.columns, U.columns)


def absorb_inequality(program: Program, number: int, lone: Array) -> Eigenvalue | SchurComplement | None:
    """Replace a matrix inequality by an atom in the cost. `lone` flags the columns used only once."""
    expression = program.psd[number]
    part = expression.restricted(lone)
    if any(term.entries.shape[0] > expression.shape[0] for term in part.terms):
        return None
    entries = part.entries()
    if expression.size == 1 or not program.cost[entries.column].any():
        return None
    found = _eigenvalue(program, number, entries) or _schur_complement(program, number, entries)
    if found is not None:
        program.atoms.append(found.atom)
        program.live[found.columns] = False
        del program.psd[number]
    return found


def _eigenvalue(program: Program, number: int, entries: Entries) -> Eigenvalue | None:
    n = entries.shape[0]
    for column in np.flatnonzero(np.bincount(entries.column) == n):
        own = entries.where(entries.column == column)
        slope = float(own.value[0])
        is_identity = (own.position == np.arange(n) * (n + 1)).all() and is_close(own.value, slope).all()
        if is_identity and slope * program.cost[column] > 0:
            rest = program.psd[number].restricted(~program.flags(np.array([column])))
            program.cost[column] /= slope
            return Eigenvalue(
                Atom("lambda_max", rest.scaled(-1.0), int(column), 1, number, symmetrised=True), slope
            )
    return None


def _schur_complement(program: Program, number: int, entries: Entries) -> SchurComplement | None:
    expression, corner = program.psd[number], np.unique(entries.coordinates())
    body = np.setdiff1d(np.arange(entries.shape[0]), corner)
    if not len(body):
        return None

    def block(rows: Array, columns: Array) -> Affine:
        return Affine((len(rows), len(columns)), expression.block(rows, columns))

    U = matrix_variable(block(corner, corner))
    if U is None or set(U.columns.flat) != set(entries.column):
        return None
    above, below = block(body, corner).entries(), block(corner, body).entries()
    C = U.as_matrix(program.cost) / U.scale
    if (above.column != ONE).any() or (below.column != ONE).any() or (root := cholesky(C)) is None:
        return None
    K = (dense(above.constant()) + dense(below.constant()).T) / 2
    M = block(body, body).restricted(~program.flags(U.columns))
    # A design's weights have no cost. This is rather the last entry of a problem in a diagonal.
    if program.cost[M.restricted(program.live).columns()].any():
        return None
    atom = Atom("matrix_frac", M, int(U.columns[0, 0]), 1, number, K=K @ np.tril(root), symmetrised=True)
    program.cost[U.columns] = 0.0
    program.cost[atom.start] = 1.0
    program.cost[ONE] -= np.vdot(C, U.constant)
    return SchurComplement(atom, U, K, C, body, corner)
