"""Tasks get work in proportion to their shares, by the count and not by the clock."""

import pytest

from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.statistics import Tally
from kadapt.runtime.work import MILLISECOND, Meter
from kadapt.search.core.scheduler import Scheduler, Share


def working(meter, step=MILLISECOND):
    while True:
        meter.count(operations=step)
        yield None


def scheduled(*shares):
    meter = Meter()
    scheduler = Scheduler(meter)
    return scheduler, [scheduler.add(working(meter), share, Tally()) for share in shares]


def take_steps(scheduler, count):
    return [scheduler.step()[0] for _ in range(count)]


def test_work_follows_the_weights_whatever_the_size_of_a_step():
    meter = Meter()
    scheduler = Scheduler(meter)
    small = scheduler.add(working(meter), Share(3), Tally())
    large = scheduler.add(working(meter, 20 * MILLISECOND), Share(1), Tally())
    take_steps(scheduler, 3000)
    assert small.work / large.work == pytest.approx(3, rel=0.03)
    assert small.tally.work + large.tally.work == meter.now == meter.spent


def test_a_delayed_task_waits_for_that_much_work():
    scheduler, (_, late) = scheduled(Share(), Share(1, delay=50 * MILLISECOND))
    assert take_steps(scheduler, 100).index(late) == 50


@pytest.mark.parametrize("share", [Share(decays=True), Share(patience=100 * MILLISECOND)])
def test_a_weight_falls_without_success_and_comes_back_with_it(share):
    scheduler, (_, task) = scheduled(Share(), share)
    take_steps(scheduler, 20_000)
    assert take_steps(scheduler, 200).count(task) < 70
    task.reset_decay()
    assert take_steps(scheduler, 200).count(task) > 85


def test_a_task_sees_only_its_own_work_across_a_pause():
    meter, seen = Meter(), []

    def watching():
        before = meter.spent
        yield None
        seen.append(meter.spent - before)
        return Undecided()

    scheduler = Scheduler(meter)
    task = scheduler.add(watching(), Share(1e-4), Tally())
    scheduler.add(working(meter), Share(), Tally())
    while not task.verdict:
        scheduler.step()
    assert meter.now > 40 * MILLISECOND and seen[0] < MILLISECOND / 100


def test_an_idle_task_leaves_its_turns_to_the_others_and_does_no_work():
    meter = Meter()

    def idling():
        while True:
            yield from meter.idle(10 * MILLISECOND)

    scheduler = Scheduler(meter)
    idle = scheduler.add(idling(), Share(100), Tally())
    busy = scheduler.add(working(meter), Share(), Tally())
    assert take_steps(scheduler, 110).count(busy) == 100
    assert idle.tally.work < busy.tally.work / 100


def test_closing_ends_every_search():
    ended = []

    def search(name):
        try:
            while True:
                yield None
        finally:
            ended.append(name)

    scheduler = Scheduler(Meter())
    for name in "ab":
        scheduler.add(search(name), Share(), Tally())
    take_steps(scheduler, 2)
    scheduler.close()
    assert (ended, scheduler.tasks) == (["a", "b"], [])


def test_a_larger_share_brings_the_answer_of_a_waiting_task_sooner():
    def answered_at(later_share):
        meter = Meter()

        def waiting():
            yield from meter.wait(MILLISECOND, lambda _: 1000 * MILLISECOND, cores=1, of=2)
            return Undecided()

        scheduler = Scheduler(meter)
        task = scheduler.add(waiting(), Share(0.5), Tally())
        scheduler.add(working(meter), Share(), Tally())
        take_steps(scheduler, 10)
        scheduler.change_share(task, later_share)
        while task.verdict is None:
            scheduler.step()
        return meter.now / MILLISECOND

    assert answered_at(Share(0.5)) == pytest.approx(2000, rel=0.1)
    assert answered_at(Share(2)) == pytest.approx(1000, rel=0.1)
