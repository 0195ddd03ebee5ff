"""Over-relaxation (Young, 1950): a sweep that passes on more than a row holds, as more is about to reach it.

That leaves some residuals negative, so the bounds reach down as well as up. It about halves the sweeps of a slow walk.
"""

import math

LEAST_RATE = 0.3  # of the residual that a plain sweep leaves; a quicker walk gains less than wider bounds cost it
GRACE = 4.0  # times what plain sweeps would leave, since the first that overshoot leave more


class Relaxation:
    def __init__(self) -> None:
        self.share = 1.0  # of a row's residual, that the next sweep passes on
        self._rate = self._plain = math.inf  # what plain sweeps leave of the residual, and would have left by now
        self._has_failed = False

    def note(self, before: float, after: float) -> None:
        """The sum of the residual's sizes, around a sweep."""
        if self.share > 1:
            self._plain *= self._rate
            if after > self._plain:  # as on a directed ring, where overshooting may even diverge
                self.share, self._has_failed = 1.0, True
        elif not self._has_failed and LEAST_RATE * before < after < before:
            self._rate = after / before
            self._plain, self.share = after * GRACE, 2 / (1 + math.sqrt(1 - self._rate))
