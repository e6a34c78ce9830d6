"""Work for the tests of `Workers`, in a module that other processes can import."""

import os
import signal
import time
from pathlib import Path


class Counted:
    """A shared object that logs the process id each time it is unpickled."""

    def __init__(self, log, value):
        self.log, self.value = log, value

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as log:
            print(os.getpid(), file=log)


def scale(shared, item):
    time.sleep(0.002)
    return shared.value * item


def divide(shared, item):
    return shared / item


def wait_for_clock(folder, item):
    """Run until the clock stops, and leave a mark at each end."""
    number, clock = item
    Path(folder, f"began{number}").touch()
    while clock.left > 0:
        time.sleep(0.01)
    Path(folder, f"ended{number}").touch()
    return number


def check_clock(_, clock):
    clock.check()


def ignore_clock(release, _):
    while not Path(release).exists():
        time.sleep(0.01)


def die_once(mark, item):
    if item == 5 and not Path(mark).exists():
        Path(mark).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return item * item
