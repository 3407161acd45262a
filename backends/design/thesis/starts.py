"""Starting weights."""

import numpy as np
import scipy.linalg

from backends.arrays import Array
from backends.design.form import DesignPoint
from backends.design.thesis.frame import Frame


def kumar_yildirim(frame: Frame) -> Array:
    """Equal weights on the extreme points in n directions, each orthogonal to the points found before.

    Lifted points give both extremes of a direction, as in Kumar and Yıldırım (2005). A centred problem is
    that of the points ±x, whose two extremes are one candidate.
    """
    points, lifted = frame.rows, frame.lifted and frame.rows.shape[1] > 1
    weights, complement = np.zeros(len(points)), np.eye(points.shape[1])
    if lifted:
        # The mean is the unit vector along which the points were lifted.
        mean = points.mean(axis=0)
        complement -= np.outer(mean, mean)
    for _ in range(points.shape[1] - lifted):
        heights = points @ complement[complement.diagonal().argmax()]
        ends = [heights.argmax(), heights.argmin()] if lifted else [np.abs(heights).argmax()]
        weights[ends] = 1.0
        chord = complement @ (points[ends[0]] - points[ends[1]] if lifted else points[ends[0]])
        complement -= np.outer(chord, chord) / (chord @ chord)
    return weights / weights.sum()


def spanning_rows(rows: Array, count: int) -> Array:
    """The positions of this many rows, as far from dependent as pivoted QR finds them."""
    return scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:count].astype(np.intp)


def completed(frame: Frame, start: DesignPoint) -> Array:
    """The weights of a warm start, with just enough candidates added to make M invertible."""
    weights = np.zeros(len(frame.rows))
    usable = np.isfinite(start.weights) & (start.weights > 0)
    if not usable.any():
        return kumar_yildirim(frame)
    support, shares = start.support[usable], start.weights[usable] / start.weights[usable].max()
    weights[support] = shares / shares.sum()
    weighted = frame.rows[support] * np.sqrt(weights[support])[:, None]
    spreads, directions = np.linalg.eigh(weighted.T @ weighted)
    missing = directions[:, spreads <= 1e-13 * max(spreads[-1], 1.0)]
    if missing.size:
        weights[spanning_rows(frame.rows @ missing, missing.shape[1])] += 1 / len(spreads)
    return weights
