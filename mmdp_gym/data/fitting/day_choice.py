"""Choose a few recorded days that can stand for all of them."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray


def representative_days(dates: Sequence[str], trips: NDArray[np.integer], count: int) -> list[int]:
    """Return the positions of ``count`` of the dates, in ascending order. ``trips`` is each date's number of trips.

    The days are sorted by their trips and cut into ``count`` groups, so that quiet and busy days keep their shares. The
    busiest group gives its busiest day. Each other group gives a day of the week that has been chosen least so far, and
    among those the day nearest to the group's middle.
    """
    weekdays = [date.fromisoformat(text).weekday() for text in dates]
    busiest, *groups = np.array_split(np.argsort(-trips, kind="stable"), min(count, len(dates)))
    chosen = [int(busiest[0])]
    for group in groups:
        taken = Counter(weekdays[day] for day in chosen)
        ranks = [(taken[weekdays[day]], abs(2 * k + 1 - len(group))) for k, day in enumerate(group)]
        chosen.append(int(group[ranks.index(min(ranks))]))
    return sorted(chosen)
