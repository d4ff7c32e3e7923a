"""Reading a stream network from a table of reaches."""

import numpy as np
import pandas as pd

from vastpy.data.columns import find_column, has_column, labels, numbers, refuse_rows, source_name
from vastpy.data.tables.reading import read_named
from vastpy.errors import InputError, listed, suggest
from vastpy.model.domains.diagrams import network_diagram
from vastpy.model.domains.graph import adjacency, is_numeric, positions
from vastpy.model.domains.network import NetworkGraph
from vastpy.model.inputs.place_names import naming_order, with_names
from vastpy.model.spec import Network
from vastpy.spatial.grids import recognised_column

_NO_REACH = "0"  # what VAST and many river databases put downstream of an outlet
_UNITS = ("", "_km", "_m")
_SHORTEST = 1e-7  # of the usual distance: below it, rounding swamps the precision


def read_network(network: Network) -> NetworkGraph:
    table = read_named(network.data, "the data frame of reaches")
    own = _column(table, "name", network.name, [network.column], "the reaches' names")
    below = _column(table, "downstream", network.downstream, ["downstream"], "the next reach downstream")
    apart = _column(table, "distance", network.distance, _in_units("distance"), "the distance to it")
    repeated = "Give each reach one row, with one reach downstream; where a river braids, keep one channel"
    order = naming_order(table, own, "reach", repeated)
    downstream = _downstream(table, own, below)
    _refuse_loops(table, own, below, downstream)
    distance = _distances(table, apart, downstream >= 0)
    lengths = [network.length] if network.length else [n for n in _in_units("length") if has_column(table, n)]
    length = find_column(table, lengths[0]) if lengths else None
    if length:
        remedy = "Give each reach's length, or 0 to leave it out of the index"
        refuse_rows(table, length, ~(numbers(table, length) >= 0), "missing or negative lengths", remedy)

    downstream, distance = np.append(np.argsort(order), -1)[downstream[order]], distance[order]
    linked = np.flatnonzero(downstream >= 0)
    return NetworkGraph(
        column=network.column,
        table=with_names(table, own, network.column).iloc[order],
        links=np.column_stack([linked, downstream[linked]]),
        distances=distance[linked],
        points=network_diagram(downstream, distance),
        size_column=length,
        stratum_column=recognised_column(table, "stratum", network.stratum),
    )


def _in_units(name: str) -> list[str]:
    return [name + unit for unit in _UNITS]


def _column(table: pd.DataFrame, key: str, given: str | None, usual: list[str], what: str) -> str:
    found = [given] if given else [name for name in usual if has_column(table, name)]
    if not found:
        raise InputError(
            f"{source_name(table)} has no column {usual[0]!r}. Name the column of {what} as the network's "
            f"{key}. It has {listed(map(repr, table.columns), most=12)}."
        )
    return find_column(table, found[0])


def _downstream(table: pd.DataFrame, own: str, below: str) -> np.ndarray:
    """The row of each reach's next one, or -1 at an outlet."""
    names, given = labels(table, own), labels(table, below)
    downstream = positions(table, below, names, is_numeric(table, own))
    unknown = (downstream < 0) & pd.notna(given) & (given != _NO_REACH)
    if unknown.any():
        remedy = f"{suggest(given[unknown][0], names)} Give each a row, or leave the cell empty at an outlet"
        refuse_rows(table, below, unknown, f"reaches that are not in the column {own!r}", remedy)
    if (downstream < 0).all():
        raise InputError(
            f"{source_name(table)}, column {below!r}: no reach flows into another. Name the next reach "
            "downstream of each, and leave the cell empty only at an outlet."
        )
    return np.asarray(downstream)


def _distances(table: pd.DataFrame, column: str, linked: np.ndarray) -> np.ndarray:
    """An outlet's is not read: it may be empty, 0 or infinite."""
    rows, distance = table[linked], np.zeros(len(table))
    distance[linked] = given = numbers(rows, column)
    remedy = "Give the distance along the water to the next reach downstream"
    refuse_rows(rows, column, np.isnan(given), "missing distances", remedy)
    remedy += "; two reaches at one point should be one reach"
    refuse_rows(rows, column, given <= 0, "zero or negative distances", remedy)
    refuse_rows(rows, column, given < _SHORTEST * np.median(given), "distances of almost zero", remedy)
    return distance


def _refuse_loops(table: pd.DataFrame, own: str, below: str, downstream: np.ndarray) -> None:
    from scipy.sparse.csgraph import connected_components

    linked = np.flatnonzero(downstream >= 0)
    piece = connected_components(adjacency(len(table), np.column_stack([linked, downstream[linked]])))[1]
    without_outlet = np.flatnonzero(~np.isin(piece, piece[downstream < 0]))
    if not len(without_outlet):
        return
    passed: dict[int, int] = {}
    reach = int(without_outlet[0])
    while reach not in passed:
        passed[reach], reach = len(passed), int(downstream[reach])
    loop = list(passed)[passed[reach] :]
    names = list(labels(table, own)[[*loop, reach]])
    way = " -> ".join(names if len(names) < 9 else [*names[:4], "...", *names[-2:]])
    refuse_rows(
        table,
        below,
        np.isin(np.arange(len(table)), loop),
        f"the water flows in a loop, {way}",
        "Correct one of these, or leave the cell empty at the river's outlet",
    )
