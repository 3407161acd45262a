"""Equilibration of the conic form: row and column scales that map K onto itself.

A free or nonnegative variable has a scale of its own, a second-order cone has one for all its entries, and
entry (p, q) of a PSD block is scaled by d[p] d[q]. The scales come from Ruiz's iteration (2001), which
drives the largest entry of every row and column to one. They are powers of two, so scaling is exact.
"""

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.conic.form import Cone, ConicForm

_SWEEPS = 8


@dataclass(frozen=True)
class Scaling:
    """`Diag(rows) A Diag(columns)` is equilibrated."""

    rows: Array
    columns: Array


def entry_rows(form: ConicForm) -> Array:
    """The row of each stored entry of A."""
    return np.repeat(np.arange(form.m), np.diff(form.A.indptr))


def equilibrate(form: ConicForm) -> Scaling:
    cone, row = form.cone, entry_rows(form)
    first, second = _owners(cone, form.A.indices)
    rows = np.ones(form.m)
    roots = np.ones(cone.free + cone.linear + len(cone.second_order) + sum(cone.psd))
    sizes = np.abs(form.A.data)
    for _ in range(_SWEEPS):
        row_sizes = _largest(sizes, row, form.m)
        sizes = sizes / row_sizes[row]
        # Blocks are symmetric, so the entries' first owners alone cover every row and column of a block.
        steps = _largest(sizes, first, len(roots)) ** -0.5
        rows /= row_sizes
        if steps.max(initial=1.0) < 1.5 and steps.min(initial=1.0) > 0.7:
            break
        sizes *= steps[first] * steps[second]
        roots *= steps
    return Scaling(_power_of_two(rows), _column_scales(cone, _power_of_two(roots)))


def _owners(cone: Cone, positions: Array) -> tuple[Array, Array]:
    """For each position of x, the two scales whose product is its own."""
    scalars = cone.free + cone.linear
    first = positions.astype(np.intp)
    if cone.second_order:
        inside = (positions >= scalars) & (positions < cone.vector_size)
        first[inside] = scalars + np.searchsorted(cone.heads, positions[inside], side="right") - 1
    second = first.copy()
    if cone.psd:
        inside = positions >= cone.vector_size
        block, row, column = cone.locate(positions[inside])
        base = (scalars + len(cone.second_order) + np.cumsum(cone.psd) - cone.psd)[block]
        first[inside], second[inside] = base + row, base + column
    return first, second


def _column_scales(cone: Cone, roots: Array) -> Array:
    scalars = cone.free + cone.linear
    start = scalars + len(cone.second_order)
    columns = np.empty(cone.size)
    columns[:scalars] = roots[:scalars] ** 2
    columns[scalars : cone.vector_size] = np.repeat(roots[scalars:start] ** 2, cone.second_order or 0)
    for stack in cone.stacks(columns):
        count, order = stack.shape[:2]
        d = roots[start : start + count * order].reshape(count, order)
        np.multiply(d[:, :, None], d[:, None, :], out=stack)
        start += count * order
    return columns


def _largest(sizes: Array, groups: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, sizes)
    largest[largest == 0] = 1.0
    return largest


def _power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))
