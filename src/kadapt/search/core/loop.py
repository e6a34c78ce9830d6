"""The one loop that runs searches. The portfolio says which, and the node takes their events."""

from collections.abc import Sequence
from contextlib import closing

from kadapt.oracles.verdicts import Undecided
from kadapt.search.core.events import Bound, Event, Reporting, Search
from kadapt.search.core.nodes import Node
from kadapt.search.core.rows import Role, Row
from kadapt.search.core.scheduler import Scheduler, Share, Task


def run(node: Node) -> Search:
    """Run the searches that apply to a node, until it is decided or none is left that could.

    This is itself a search, so another search can run it on a part of its problem. It passes on
    each new bound for the node, and each plan that the node does not keep itself.
    """
    yield from node.prepare()
    rows = node.state.portfolio(node.question)
    verdict = node.verdict()
    for row in rows:
        if not verdict and row.role is Role.FIRST and _starts(row, node):
            yield from _Stage(node).run([row])
            verdict = node.verdict()
    if not verdict:
        yield from _Stage(node).run([row for row in rows if row.role is not Role.FIRST])
    return node.verdict() or Undecided(node.why_undecided())


def _starts(row: Row, node: Node) -> bool:
    """Whether a row is to be started at a node that is still open."""
    if node.has_failed and row.role is not Role.HELPER:
        return False
    if not all(condition(node) for condition in row.when):
        return False
    if node.uses(row.name):
        return True
    if row.role is not Role.HELPER:
        node.switched_off.append(row.name)
    return False


class _Stage:
    """Some rows of the portfolio, running side by side at one node."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._statistics = node.resources.statistics
        self._scheduler = Scheduler(node.meter)
        self._rows: dict[Task, Row] = {}

    def run(self, rows: Sequence[Row]) -> Reporting[None]:
        """Take turns while an exact search runs, and then while the helpers still have success."""
        node, scheduler = self._node, self._scheduler
        for row in rows:
            # The conditions of a later row may ask which searches have started.
            if row.role is Role.FIRST or _starts(row, node):
                self._start(row)
        last_turns = node.last_turns
        with closing(scheduler):
            while scheduler.tasks and (node.exact_searches or last_turns) and not node.verdict():
                node.resources.clock.check()
                successes, plans = node.successes(), node.plans_found()
                task, event = scheduler.step()
                if task.verdict:
                    event = self._end(task, task.verdict)
                if event is not None:
                    event = yield from self._hand_to_node(task, event)
                succeeded = node.successes() != successes
                self._update_shares(task, succeeded, node.plans_found() != plans)
                if not node.exact_searches and last_turns:
                    last_turns = node.last_turns if succeeded else last_turns - 1
                yield event

    def _start(self, row: Row) -> None:
        node = self._node
        tally = self._statistics.start(row.name)
        share = row.share if isinstance(row.share, Share) else row.share(node)
        with node.meter.billing(tally):
            task = self._scheduler.add(row.start(node), share, tally)
        self._rows[task] = row
        node.tasks[row.name] = task
        if row.role is not Role.HELPER:
            node.exact_searches += 1

    def _end(self, task: Task, verdict: Bound | Undecided) -> Event:
        """Note that a search has ended, and return its last event."""
        node = self._node
        if self._rows[task].role is not Role.HELPER:
            node.exact_searches -= 1
            node.take_verdict(verdict)
        if node.has_failed:
            # The other exact searches ask the same solver, and would meet the same failure.
            for other in list(self._scheduler.tasks):
                if self._rows[other].role is not Role.HELPER:
                    self._scheduler.drop(other)
            node.exact_searches = 0
        return verdict if isinstance(verdict, Bound) else None

    def _hand_to_node(self, task: Task, event: Event) -> Reporting[Event]:
        """Give an event to the node, credit the search that made it, and return what to pass on."""
        assert event is not None
        node, statistics = self._node, self._statistics
        statistics.note_origin(event, task.tally)
        if isinstance(event, Bound):
            if not node.take_bound(event):
                return None
            statistics.claim_origin().bounds += 1
            return event
        if not node.keeps_plans:
            return event
        origin = statistics.claim_origin()  # Other searches may run while the plan is evaluated.
        if (yield from node.take_plan(event)):
            origin.plans += 1
        return None

    def _update_shares(self, task: Task, succeeded: bool, new_plan: bool) -> None:
        if succeeded:
            task.reset_decay()
        if new_plan:
            self._node.renew_followers()
        for running in self._scheduler.tasks if self._node.shares_are_linked else [task]:
            share = self._rows[running].share
            if not isinstance(share, Share) and running.verdict is None:
                self._scheduler.change_share(running, share(self._node))
