"""A model's areas or stream network in a saved fit."""

from typing import Any

from vastpy.model.domains.areas import AreaGraph
from vastpy.model.domains.graph import Graph
from vastpy.model.domains.network import NetworkGraph
from vastpy.results.storage.archive import Archive

_KINDS: dict[str, type[Graph]] = {"areas": AreaGraph, "network": NetworkGraph}
_VALUES = ("column", "positioned", "size_column", "stratum_column")
_ARRAYS = ("links", "distances", "points", "outlines")


def put_graph(archive: Archive, graph: Graph) -> dict[str, Any]:
    return {
        "kind": graph.kind,
        "table": archive.put_table(graph.table),
        **{key: getattr(graph, key) for key in _VALUES},
        **{key: archive.put_array(getattr(graph, key)) for key in _ARRAYS},
    }


def stored_graph(archive: Archive, saved: dict[str, Any]) -> Graph:
    graph = _KINDS[saved["kind"]](
        table=archive.table(saved["table"]),
        **{key: saved[key] for key in _VALUES},
        **{key: archive.array(saved[key]) for key in _ARRAYS},
    )
    links, distances = graph.links, graph.distances
    if (
        graph.points.shape != (graph.size, 2)
        or links.shape[1:] != (2,)
        or not 0 <= links.min() < links.max() < graph.size
        or (isinstance(graph, NetworkGraph) and getattr(distances, "shape", None) != (len(links),))
    ):
        raise ValueError(f"the parts of its {graph.kind} do not match")
    return graph
