"""Each use of episodes has a range of seeds of its own, so that nothing is judged on episodes that it was fitted to."""

RANGE_SIZE = 10**9
# The first seed of each range.
REPORTS = 0
TRAINING = 1 * RANGE_SIZE
VALIDATION = 2 * RANGE_SIZE
TUNING = 3 * RANGE_SIZE
CLONING = 4 * RANGE_SIZE
FIRST_OF_SPLIT = {"train": TRAINING, "validation": VALIDATION, "test": REPORTS}  # for the splits of the suite
