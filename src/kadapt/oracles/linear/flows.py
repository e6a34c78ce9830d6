"""Shrinking the big-Ms of switches on adaptive flows to what each scenario can need.

Call a row a *node* if lowering some adaptive variable could break it. An *arc* is a continuous
adaptive variable from 0 up, of no negative cost, that enters at most one node and leaves at most
one. Taking flow off a cycle of arcs then breaks no row and costs nothing, so every policy has a
best response without cycles. In that, no arc carries more than the supplies of its network.
"""

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import ROUNDING

_SAMPLED = 8


class Flows:
    """The networks among a form's adaptive variables.

    Attributes:
        arcs: Their variables.
        rows: The positions in `form.certain` of the rows that read `Σ a·arc <= M·switch`.
        switches: The integer variable of each such row.
    """

    def __init__(self, form: Form) -> None:
        (m, n), terms = (form.m, form.n), form.terms
        cells, self._form = sparse.coo_array(form.base[:m][:, :n]), form
        cells.eliminate_zeros()
        row, column, value = cells.row, cells.col, cells.data
        cost = form.base[[m]].toarray()[0, :n]
        priced = (terms.row == m) & (terms.column < n)
        lowest = terms.coefficient[priced] * form.uncertainty.ranges[:, terms.parameter[priced]]
        cost += np.bincount(terms.column[priced], lowest.min(axis=0), n)
        arc = form.adaptive & ~form.integer & (form.lower == 0) & (cost >= 0)
        arc[terms.column[(terms.row < m) & (terms.column < n)]] = False
        needed = np.isfinite(np.where(value > 0, form.row_lower[row], form.row_upper[row]))
        node = np.bincount(row, needed & arc[column], m) > 0
        # A node's rows may be scaled, but all its arcs must have coefficients of one size.
        ends = node[row] & arc[column]
        self._unit = np.zeros(m)
        np.maximum.at(self._unit, row[ends], np.abs(value[ends]))
        arc[column[ends & (np.abs(value) != self._unit[row])]] = False
        for sign in (1, -1):
            arc &= np.bincount(column, ends & (sign * value > 0), n) <= 1
        ends &= arc[column]
        self.arcs, self._nodes = np.flatnonzero(arc), np.flatnonzero(node)
        graph = sparse.coo_array((value[ends], (row[ends], m + column[ends])), (m + n, m + n))
        network = sparse.csgraph.connected_components(graph, directed=False)[1]
        self._of_node, self._of_arc = network[self._nodes], network[m + self.arcs]

        # With an arc's own sign taken as positive, a link has one other entry, which is negative.
        matrix, sides = form.certain_matrix, np.array([form.row_lower, form.row_upper])
        upper, lower = (
            np.equal(s, sides[:, form.certain].T).all(1) for s in ([-np.inf, 0], [0, np.inf])
        )
        signed = sparse.coo_array(sparse.diags_array(upper - 1.0 * lower) @ matrix)
        signed.eliminate_zeros()
        row, column, value = signed.row, signed.col, signed.data
        switch = (value < 0) & form.integer[column] & (form.lower[column] >= 0)
        count = len(form.certain)
        others = np.bincount(row, ~switch & ~((value > 0) & arc[column]), count)
        link = (others == 0) & (np.bincount(row, switch, count) == 1)
        link &= np.bincount(row, ~switch, count) > 0
        order = np.flatnonzero(switch & link[row])
        order = order[np.argsort(row[order])]
        self.rows, self.switches = row[order], column[order]
        self._loads = abs(matrix[self.rows][:, self.arcs])
        self._loads.eliminate_zeros()

    def limits(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the most that each arc needs to carry at ξ, and a sufficient M for each row."""
        form, nodes = self._form, self._nodes
        rest = sparse.coo_array(form.at(point)[nodes])
        kept = ~np.isin(rest.col, self.arcs) & (rest.data != 0)
        row, column, value = rest.row[kept], rest.col[kept], rest.data[kept]
        box = np.hstack([[form.lower, form.upper], [[1.0], [1.0]]])
        least, most = (np.bincount(row, e, len(nodes)) for e in np.sort(value * box[:, column], 0))
        # The slack of a one-sided row is one more arc.
        low, high = form.row_lower[nodes], form.row_upper[nodes]
        low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
        size = 1 + max(self._of_node.max(initial=0), self._of_arc.max(initial=0))
        supply, demand = (
            np.bincount(self._of_node, np.maximum(net, 0) / self._unit[nodes], size)
            for net in (high - least, most - low)
        )
        carried = np.maximum(supply, demand)[self._of_arc] * (1 + ROUNDING)
        return carried, self._loads @ carried


def useful_flows(form: Form) -> Flows | None:
    """Return the form's networks if they shrink some big-M in a sample of its scenarios."""
    if not form.adaptive.any() or not len((flows := Flows(form)).rows):
        return None
    table = form.uncertainty
    points = table.points if isinstance(table, Scenarios) else table.ranges
    if not np.isfinite(points).all():
        return None
    given = np.abs(form.certain_matrix[flows.rows, flows.switches])
    sampled = points[:: 1 + len(points) // _SAMPLED]
    return flows if any((flows.limits(point)[1] < given).any() for point in sampled) else None
