"""Other meshes within a given one's boundary, with its pattern of fine and coarse parts."""

import numpy as np

from vastpy.spatial.mesh import Mesh

_OWN_SHARE = 0.55  # above a half, so that no two vertices can meet


def refined(mesh: Mesh) -> Mesh:
    """A vertex is added in each triangle, which about triples their number."""
    return _joined(mesh, np.vstack([mesh.vertices, mesh.vertices[mesh.triangles].mean(axis=1)]))


def shifted(mesh: Mesh, seed: int) -> Mesh:
    """Each inner vertex moves nearly halfway across one of its triangles, chosen at random."""
    rng, vertices = np.random.default_rng(seed), mesh.vertices.copy()
    turned = rng.permutation(np.vstack([np.roll(mesh.triangles, k, axis=1) for k in range(3)]))
    chosen = turned[np.unique(turned[:, 0], return_index=True)[1]]
    own, first, second = chosen[~np.isin(chosen[:, 0], _boundary(mesh))].T
    share = rng.uniform(0.2, 0.8, (len(own), 1))
    across = share * mesh.vertices[first] + (1 - share) * mesh.vertices[second]
    vertices[own] = _OWN_SHARE * mesh.vertices[own] + (1 - _OWN_SHARE) * across
    return _joined(mesh, vertices)


def _boundary(mesh: Mesh) -> np.ndarray:
    edges = np.sort(np.vstack([mesh.triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])]), axis=1)
    distinct, counts = np.unique(edges, axis=0, return_counts=True)
    return distinct[counts == 1]


def _joined(mesh: Mesh, vertices: np.ndarray) -> Mesh:
    """The Delaunay triangles of these vertices, without those in the holes of `mesh`."""
    from meshpy import triangle

    outline = triangle.MeshInfo()
    outline.set_points(vertices.tolist())
    outline.set_facets(_boundary(mesh).tolist())
    built = triangle.build(outline, quality_meshing=False)
    points, triangles = np.array(built.points), np.array(built.elements)
    return Mesh(points, triangles[mesh.locate(points[triangles].mean(axis=1))[0] >= 0])
