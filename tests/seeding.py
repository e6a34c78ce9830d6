"""How many random models a test draws. KADAPT_SEEDS multiplies that, as `make soak` does."""

import os


def seeds(count, start=0):
    return range(start, start + count * int(os.environ.get("KADAPT_SEEDS", 1)))
