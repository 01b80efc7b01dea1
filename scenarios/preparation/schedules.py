"""How often a series has had a value, and when it will have the next."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from ..schema.evaluation import LONGEST_INTERVAL

_LONGEST_CYCLE = 5  # gaps, as the 1, 1, 1, 1, 2 of a survey that is run five years in six
_REPEATS = 3  # of a cycle, for it to be taken as the schedule
_USUAL_GAPS = 5


@dataclass(frozen=True)
class Schedule:
    """A place is a year's position or, for samples of ages, a count of their series' values."""

    last: int  # the place of the last value
    gaps: tuple[int, ...]  # from it to each next one, over and over
    is_regular: bool  # False: the past had no pattern, and the gap is a usual one

    @classmethod
    def of(cls, places: Sequence[int]) -> "Schedule":
        """The shortest cycle that the last gaps repeat, or else the median of the last five."""
        last = places[-1]
        gaps = [later - earlier for earlier, later in itertools.pairwise(places)]
        if not gaps:
            return cls(last, (1,), is_regular=False)
        # A survey that skips one year in five ends with several like gaps, so cycles come first.
        for length in (*range(2, _LONGEST_CYCLE + 1), 1):
            cycle = gaps[-length:]
            if length > 1 and len(set(cycle)) == 1:
                continue
            repeats = min(_REPEATS, len(gaps)) if length == 1 else _REPEATS
            if gaps[-length * repeats :] == cycle * repeats and max(cycle) <= LONGEST_INTERVAL:
                return cls(last, tuple(cycle), is_regular=True)
        usual = statistics.median_high(gaps[-_USUAL_GAPS:])
        return cls(last, (min(usual, LONGEST_INTERVAL),), is_regular=False)

    @property
    def next(self) -> int:
        return self.last + self.gaps[0]

    def until(self, stop: int) -> list[int]:
        """The places of the values to come."""
        places = itertools.accumulate(itertools.cycle(self.gaps), initial=self.last)
        return list(itertools.takewhile(lambda place: place < stop, places))[1:]

    def changed(self, interval: int, begin: int) -> "Schedule":
        """With another interval, whose first value comes no sooner than `begin`."""
        return Schedule(max(self.last, begin - interval), (interval,), is_regular=True)
