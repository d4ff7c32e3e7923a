"""Nested dissection of the mesh: cut it in two along a thin band of vertices, then cut each half."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

# The first cuts cost the most to eliminate, and the later ones are many, so they try fewer directions.
_DIRECTIONS, _FEWER_DIRECTIONS, _CAREFUL_CUTS = 8, 3, 4


class Dissection:
    """Gives each vertex a depth, 0 for the first cut, and its piece among the 2^depth at that depth."""

    def __init__(self, points: np.ndarray, links: np.ndarray) -> None:
        """`links` has the two ends of each pair of neighbours, both ways round."""
        self._points, self._links = points, links
        self._depths = [(np.zeros(len(points), dtype=int), np.zeros(len(points), dtype=int))]

    def cut_to(self, depth: int) -> tuple[np.ndarray, np.ndarray]:
        while len(self._depths) <= depth:
            deepest = len(self._depths) - 1
            level, piece = (labels.copy() for labels in self._depths[-1])
            uncut = np.where(level == deepest, piece, -1)
            links = self._links[:, (uncut[self._links[0]] == uncut[self._links[1]])]
            links = links[:, np.argsort(uncut[links[0]], kind="stable")]
            ends = np.searchsorted(uncut[links[0]], np.arange(2**deepest + 1))
            directions = _DIRECTIONS if deepest < _CAREFUL_CUTS else _FEWER_DIRECTIONS
            for number in range(2**deepest):
                members = np.flatnonzero(uncut == number)
                if len(members) > 1:
                    own = np.searchsorted(members, links[:, ends[number] : ends[number + 1]])
                    for side, half in enumerate(_halves(self._points[members], own, directions)):
                        level[members[half]] += 1
                        piece[members[half]] = 2 * number + side
            self._depths.append((level, piece))
        return self._depths[depth]


def _halves(points: np.ndarray, links: np.ndarray, directions: int) -> tuple[np.ndarray, np.ndarray]:
    cuts = []
    for angle in np.linspace(0, np.pi, directions, endpoint=False):
        rank = np.argsort(np.argsort(points @ [np.cos(angle), np.sin(angle)], kind="stable"))
        middle = len(points) // 2
        # The band takes more from one side than the other, so move the line to even them out.
        for _ in range(2):
            cuts.append(_unlinked(links, rank < middle))
            left, right = map(len, cuts[-1])
            if not (shift := (right - left) // 2):
                break
            middle = min(max(middle + shift, 1), len(points) - 1)
    # Halves are padded to the same size, so the smaller one measures both balance and band.
    return max(cuts, key=lambda cut: 3 * min(map(len, cut)) + max(map(len, cut)))


def _unlinked(links: np.ndarray, is_left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two sides without the fewest vertices that cover every link between them (König's theorem)."""
    (left, right), size = links[:, is_left[links[0]] & ~is_left[links[1]]], len(is_left)
    across = sparse.csr_array(
        (np.ones(len(left)), right, np.searchsorted(left, np.arange(size + 1))), (size, size)
    )
    partner = maximum_bipartite_matching(across, perm_type="column")
    reached_left, reached_right = partner < 0, np.zeros(size, dtype=bool)
    while True:
        reached_right[right[reached_left[left]]] = True
        grown = reached_left | reached_right[partner]
        if (grown == reached_left).all():
            return np.flatnonzero(is_left & reached_left), np.flatnonzero(~is_left & ~reached_right)
        reached_left = grown
