"""Distinct points for places that have no coordinates, with linked places near each other."""

import numpy as np

from vastpy.model.domains.graph import adjacency

_PIVOTS = 40
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def area_diagram(size: int, links: np.ndarray) -> np.ndarray:
    """Neighbours lie about 1 apart. Groups that no pair joins are set in rows, the largest first."""
    from scipy.sparse.csgraph import connected_components

    near = adjacency(size, links)
    piece = connected_components(near)[1]
    points, corner, height, width = np.zeros((size, 2)), np.zeros(2), 0.0, 1.5 * np.sqrt(size)
    for number in np.argsort(-np.bincount(piece), kind="stable"):
        members = np.flatnonzero(piece == number)
        own = _scaled(near[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        extent = np.ptp(own, axis=0) + 1.5
        width = max(width, extent[0])
        if corner[0] + extent[0] > width:
            corner, height = np.array([0.0, corner[1] + height]), 0.0
        points[members] = (corner + own - own.min(axis=0)) * [1, -1]
        corner[0], height = corner[0] + extent[0], max(height, extent[1])
    return points


def _scaled(near: np.ndarray) -> np.ndarray:
    """Multidimensional scaling of the steps to a few far-flung areas (Brandes and Pich 2007)."""
    from scipy.sparse.csgraph import dijkstra

    steps = [dijkstra(near, indices=0)]
    while len(steps) < min(_PIVOTS, near.shape[0]):
        steps.append(dijkstra(near, indices=int(np.min(steps, axis=0).argmax())))
    squares = np.square(steps).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    # Unequal weights settle the axes of a symmetric map, which rounding would otherwise choose.
    axes, sizes, _ = np.linalg.svd(centred * np.linspace(1.1, 1, len(steps)), full_matrices=False)
    points = axes[:, :2] * np.sqrt(sizes[:2])
    first, second = near.nonzero()
    points = (points / np.linalg.norm(points[first] - points[second], axis=1).mean()).round(5)
    points *= np.where(points[(points != 0).argmax(axis=0), [0, 1]] > 0, -1, 1)
    # Areas with the same neighbours fall on one point, and are spread around it.
    spot = np.unique(points.round(1) + 0.0, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(spot, kind="stable")
    rank = np.empty(len(spot))
    rank[order] = np.arange(len(spot)) - np.searchsorted(spot[order], spot[order])
    turn = np.pi / 2 + rank * _GOLDEN_ANGLE
    return np.asarray(points + 0.4 * np.sqrt(rank)[:, None] * np.column_stack([np.cos(turn), np.sin(turn)]))


def network_diagram(downstream: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Trees, with the outlets at the bottom, and the distance from the outlet as height.

    `downstream` is -1 at an outlet. There must be no loop.
    """
    upstream: list[list[int]] = [[] for _ in range(len(downstream) + 1)]
    for reach, below in enumerate(downstream.tolist()):
        upstream[below].append(reach)
    points, order, waiting, sources = np.zeros((len(downstream), 2)), [], upstream[-1][::-1], 0
    while waiting:
        order.append(reach := waiting.pop())
        waiting += upstream[reach][::-1]
        if downstream[reach] >= 0:
            points[reach, 1] = points[downstream[reach], 1] + distance[reach]
        points[reach, 0], sources = sources, sources + (not upstream[reach])
    for reach in reversed(order):
        if upstream[reach]:
            points[reach, 0] = points[upstream[reach], 0].mean()
    return points / [max(sources - 1, 1), 1.3 * points[:, 1].max()]
