"""Read a matrix expression as an information matrix: prior + Σ xⱼ Aⱼ, with every Aⱼ PSD."""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.linalg import dense, symmetric_part
from etpmodel.compiler.affine import Affine, Term
from etpmodel.compiler.entries import ONE, Entries, combine, limit_size
from etpmodel.compiler.mismatch import Mismatch, Unlike
from etpmodel.compiler.program import Program
from etpmodel.compiler.shapes import ROUNDING, is_close, same_matrix

_BLOCK_FLOATS = 2**20


@dataclass(frozen=True, eq=False)
class Information:
    """Aⱼ is the sum of the outer products of the `rows` whose entry in `columns` is j."""

    rows: Array
    columns: Array
    prior: Array | None


def read_information(program: Program, matrix: Affine, where: str, *, symmetrise: bool) -> Information:
    """`symmetrise` is for a matrix inequality, which binds only the symmetric part."""
    n = matrix.shape[0]
    pieces, loose, prior = [], [], np.zeros((n, n))
    for term in _merge_products(matrix.terms_as((n, n))):
        constant = Term(term.entries.where(term.entries.column == ONE), term.left, term.right, term.scale)
        if (piece := _read_product(term)) is None:
            loose.append(term)
        else:
            pieces.append(piece)
            prior += constant.at(np.ones(1)) if len(constant.entries.value) else 0.0
    entries = Affine((n, n), loose).entries()
    prior += dense(entries.constant())
    if len((linear := entries.linear()).value):
        pieces.append(_factor_each(program, linear, where, symmetrise))
    if not pieces:
        raise Unlike(f"the matrix in {where} has no weights")
    rows, columns = pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    if prior.any() and _factor(prior[None], symmetrise)[2] is not None:
        raise Mismatch(f"the constant part of the matrix in {where} is not symmetric and PSD")
    return Information(rows, columns, symmetric_part(prior) if prior.any() else None)


def _merge_products(terms: list[Term]) -> list[Term]:
    """Join the large terms that have the same two sides, as `(M + M.T) / 2` makes them."""
    merged: list[Term] = []
    rest: list[Term] = []
    for term in terms:
        if term.left is None or term.right is None or term.entries.shape[0] == 1 or len(merged) > 8:
            rest.append(term)
            continue
        for k, other in enumerate(merged):
            if same_matrix(term.left, other.left) and same_matrix(term.right, other.right):
                entries = combine(
                    [term.entries, other.entries], [term.scale, other.scale], term.entries.shape
                )
                merged[k] = Term(entries.tidy(), other.left, other.right)
                break
        else:
            merged.append(term)
    return merged + rest


def _read_product(term: Term) -> tuple[Array, Array] | None:
    """The rows and columns of X' Diag(weights) X, without a copy of X where that can be helped."""
    if term.left is None or term.right is None or term.entries.shape[0] != term.entries.shape[1]:
        return None
    entries = term.entries.tidy()
    i, j = entries.coordinates()
    left, rows = dense(term.left).T, dense(term.right)
    ratios = 1.0 if np.array_equal(left, rows, equal_nan=False) else _ratios(left, rows)
    if ratios is None or (i != j).any():
        return None
    varying = entries.column != ONE
    sizes = (term.scale * entries.value * np.broadcast_to(ratios, len(rows))[i])[varying]
    if not len(sizes) or (sizes < 0).any():
        return None
    if len(sizes) != len(rows) or (i[varying] != np.arange(len(rows))).any():
        rows = rows[i[varying]]
    return rows if (sizes == 1).all() else rows * np.sqrt(sizes)[:, None], entries.column[varying]


def _ratios(left: Array, right: Array) -> Array | None:
    """The factor from each row of `right` to that of `left`, if they are all parallel."""
    squares = np.einsum("ij,ij->i", right, right)
    ratios = np.einsum("ij,ij->i", left, right) / np.where(squares > 0, squares, 1.0)
    step = _BLOCK_FLOATS // right.shape[1] + 1
    parts = (slice(start, start + step) for start in range(0, len(right), step))
    return ratios if all(is_close(right[p] * ratios[p, None], left[p]).all() for p in parts) else None


def _factor_each(program: Program, entries: Entries, where: str, symmetrise: bool) -> tuple[Array, Array]:
    """Factor the coefficient matrix of each column, finding its rank numerically."""
    size = entries.shape[0] ** 2
    columns, candidate = np.unique(entries.column, return_inverse=True)
    if len(columns) * size > 50 * len(candidate):
        limit_size(len(columns) * size)
    order = np.argsort(candidate, kind="stable")
    place, value = (candidate * size + entries.position)[order], entries.value[order]
    ends = np.append(0, np.bincount(candidate).cumsum())
    rows, owners, step = [], [], _BLOCK_FLOATS // size + 1
    for start in range(0, len(columns), step):
        stop = min(start + step, len(columns))
        part = slice(ends[start], ends[stop])
        matrices = np.bincount(place[part] - start * size, value[part], (stop - start) * size)
        factors, owner, faulty = _factor(matrices.reshape(-1, *entries.shape), symmetrise)
        if faulty is not None:
            variable = program.name_column(columns[start + faulty])
            raise Mismatch(
                f"in {where}, an entry of {variable} multiplies a matrix that is not symmetric and PSD"
            )
        rows.append(factors)
        owners.append(columns[start + owner])
    return np.concatenate(rows), np.concatenate(owners)


def _factor(matrices: Array, symmetrise: bool) -> tuple[Array, Array, int | None]:
    """Rows whose outer products sum to each matrix, the matrix of each row, and one that has no such rows."""
    count, n = len(matrices), matrices.shape[1]
    largest = np.abs(matrices).max(axis=2)
    # A diagonal entry at rounding level must not be blown up to 1.
    least = 1e-150 + largest / np.sqrt(largest.max(axis=1, keepdims=True) + 1e-300)
    scale = np.maximum(np.sqrt(np.abs(np.einsum("kii->ki", matrices))), least)
    unit = matrices / scale[:, :, None] / scale[:, None, :]
    mirrored = unit.transpose(0, 2, 1)
    noise = n * ROUNDING
    faulty = np.zeros(count, dtype=bool) if symmetrise else np.abs(unit - mirrored).max(axis=(1, 2)) > noise
    unit = (unit + mirrored) / 2
    # Most candidates have rank one, and then any row with a unit diagonal is the factor.
    rows = unit[np.arange(count), np.einsum("kii->ki", unit).argmax(axis=1)]
    simple = np.abs(unit - rows[:, :, None] * rows[:, None, :]).max(axis=(1, 2)) <= ROUNDING
    others = np.flatnonzero(~simple)
    values, vectors = np.linalg.eigh(unit[others])
    faulty[others] |= values[:, 0] < -noise
    which, kept = np.nonzero(values > noise)
    owner = np.concatenate([np.flatnonzero(simple), others[which]])
    rows = np.concatenate([rows[simple], vectors[which, :, kept] * np.sqrt(values[which, kept])[:, None]])
    return rows * scale[owner], owner, int(faulty.argmax()) if faulty.any() else None
