"""Shrinking the big-Ms of switches on adaptive flows to what each scenario can need.

Call a row a *node* if lowering some adaptive variable could break it. An *arc* is a continuous
adaptive variable from 0 up, of no negative cost, that enters at most one node and leaves at most
one. Taking flow off a cycle of arcs then breaks no row and costs nothing, so every policy has a
best response without cycles. In that, no arc carries more than the supplies of its network.
"""

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats
from kadapt.model.form import Form
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import ROUNDING

#: The scenarios that show whether the networks are of any use.
_SAMPLED = 8


class Flows:
    """The networks among a form's adaptive variables.

    Attributes:
        arcs: Their variables.
        rows: The positions in `form.certain` of the rows that read `Σ a·arc <= M·switch`.
        switches: The integer variable of each such row.
    """

    def __init__(self, form: Form) -> None:
        self._form = form
        arc = self._find_networks(_possible_arcs(form))
        self._find_switches(arc)

    def _find_networks(self, arc: Bools) -> Bools:
        """Find the nodes, and which network each is in. Returns the variables that are arcs."""
        form = self._form
        m, n = form.m, form.n
        cells = sparse.coo_array(form.base[:m][:, :n])
        cells.eliminate_zeros()
        row, column, value = cells.row, cells.col, cells.data
        needed = np.isfinite(np.where(value > 0, form.row_lower[row], form.row_upper[row]))
        node = np.bincount(row, needed & arc[column], m) > 0

        # A node's rows may be scaled, but all its arcs must have coefficients of one size.
        ends = node[row] & arc[column]
        self._unit = np.zeros(m)
        np.maximum.at(self._unit, row[ends], np.abs(value[ends]))
        arc[column[ends & (np.abs(value) != self._unit[row])]] = False

        # An arc enters at most one node, and leaves at most one.
        for sign in (1, -1):
            arc &= np.bincount(column, ends & (sign * value > 0), n) <= 1
        ends &= arc[column]

        self.arcs = np.flatnonzero(arc)
        self._nodes = np.flatnonzero(node)
        graph = sparse.coo_array((value[ends], (row[ends], m + column[ends])), (m + n, m + n))
        _, network = sparse.csgraph.connected_components(graph, directed=False)
        self._of_node = network[self._nodes]
        self._of_arc = network[m + self.arcs]
        return arc

    def _find_switches(self, arc: Bools) -> None:
        """Written as `… <= 0`, such a row has arcs with positive coefficients, and besides them
        only one integer variable, whose coefficient is negative."""
        form, count = self._form, len(self._form.certain)
        lower = form.row_lower[form.certain]
        upper = form.row_upper[form.certain]
        at_most_zero = (lower == -np.inf) & (upper == 0)
        at_least_zero = (lower == 0) & (upper == np.inf)
        sign = at_most_zero - 1.0 * at_least_zero
        signed = sparse.coo_array(sparse.diags_array(sign) @ form.certain_matrix)
        signed.eliminate_zeros()
        row, column, value = signed.row, signed.col, signed.data

        switch = (value < 0) & form.integer[column] & (form.lower[column] >= 0)
        others = np.bincount(row, ~switch & ~((value > 0) & arc[column]), count)
        switched = (others == 0) & (np.bincount(row, switch, count) == 1)
        switched &= np.bincount(row, ~switch, count) > 0
        order = np.flatnonzero(switch & switched[row])
        order = order[np.argsort(row[order])]
        self.rows = row[order]
        self.switches = column[order]
        self._loads = abs(form.certain_matrix[self.rows][:, self.arcs])
        self._loads.eliminate_zeros()

    def limits(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the most that each arc needs to carry at ξ, and a sufficient M for each row."""
        form, nodes = self._form, self._nodes
        # What the other variables and the constant may add to a node is its supply or demand.
        rest = sparse.coo_array(form.at(point)[nodes])
        kept = ~np.isin(rest.col, self.arcs) & (rest.data != 0)
        row, column, value = rest.row[kept], rest.col[kept], rest.data[kept]
        box = np.hstack([[form.lower, form.upper], [[1.0], [1.0]]])
        lowest, highest = np.sort(value * box[:, column], axis=0)
        least = np.bincount(row, lowest, len(nodes))
        most = np.bincount(row, highest, len(nodes))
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


def _possible_arcs(form: Form) -> Bools:
    """Return the continuous adaptive variables from 0 up whose cost is never negative, and whose
    coefficients in the rows are certain."""
    m, n, terms = form.m, form.n, form.terms
    least_cost = form.base[[m]].toarray()[0, :n]
    priced = (terms.row == m) & (terms.column < n)
    ends = terms.coefficient[priced] * form.uncertainty.ranges[:, terms.parameter[priced]]
    least_cost += np.bincount(terms.column[priced], ends.min(axis=0), n)
    arc = form.adaptive & ~form.integer & (form.lower == 0) & (least_cost >= 0)
    arc[terms.column[(terms.row < m) & (terms.column < n)]] = False
    return arc


def useful_flows(form: Form) -> Flows | None:
    """Return the form's networks if they shrink some big-M in a sample of its scenarios."""
    if not form.adaptive.any():
        return None
    flows = Flows(form)
    if not len(flows.rows):
        return None
    table = form.uncertainty
    points = table.points if isinstance(table, Scenarios) else table.ranges
    if not np.isfinite(points).all():
        return None
    given = np.abs(form.certain_matrix[flows.rows, flows.switches])
    sampled = points[:: 1 + len(points) // _SAMPLED]
    return flows if any((flows.limits(point)[1] < given).any() for point in sampled) else None
