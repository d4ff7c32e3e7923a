"""Polygons as the areas of a model: which of them are neighbours, and their outlines for maps."""

import numpy as np

from vastpy.spatial._features import polygon_parts

# A digitised border may be drawn twice, a little apart: by this share of an area's width, up to 50 m.
_GAP, _WIDEST_GAP_KM = 1e-3, 0.05
_LEAST_BORDER = 20  # in gaps, since the sides that meet at a corner are also close for a short way


def neighbouring(in_km: np.ndarray) -> np.ndarray:
    """The pairs (pairs, 2) that share a stretch of border. A corner is not enough."""
    import shapely

    pairs = shapely.STRtree(in_km).query(in_km, "dwithin", distance=_WIDEST_GAP_KM)
    one, other = pairs = pairs[:, pairs[0] < pairs[1]]
    sides, edges = np.sqrt(shapely.area(in_km)), shapely.boundary(in_km)
    joined = shapely.length(shapely.intersection(edges[one], edges[other])) > 0
    one, other = one[~joined], other[~joined]
    gap = np.minimum(_GAP * np.minimum(sides[one], sides[other]), _WIDEST_GAP_KM)
    close = shapely.intersection(edges[one], shapely.buffer(in_km[other], gap))
    joined[~joined] = shapely.length(close) > _LEAST_BORDER * gap
    return np.asarray(pairs[:, joined].T)


def outlines(in_km: np.ndarray) -> np.ndarray:
    """Rows of x, y, the number of the ring, and its polygon or -1 for a hole, in the order to paint them."""
    import shapely

    west, south, east, north = shapely.total_bounds(in_km)
    rings = []
    for owner, shape in enumerate(in_km):
        for part in polygon_parts(shape):
            whole = shapely.Polygon(part.exterior).area
            plain = part.simplify(max(east - west, north - south) / 4000)
            rings += [(whole, plain.exterior, owner), *((whole, hole, -1) for hole in plain.interiors)]
    # What lies in a hole is smaller than the polygon around it, and so is painted later.
    rings.sort(key=lambda ring: -ring[0])
    return np.vstack(
        [
            np.column_stack([ring.coords, np.tile([number, owner], (len(ring.coords), 1))])
            for number, (_, ring, owner) in enumerate(rings)
        ]
    )
