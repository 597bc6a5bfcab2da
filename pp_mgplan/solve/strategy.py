"""Which relaxations the search uses, chosen from the shape of the study."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from . import settings
from .assembly import Assembly, Integers


class Method(Enum):
    """How a relaxation is solved, by the name that progress and the log give it."""

    PERIODS = "committing each period"
    BENDERS = "choosing builds by decomposition"
    BRANCH_AND_BOUND = "choosing builds"
    BRANCH_AND_CUT = "choosing builds with commitment"
    MILP = "searching the whole model"
    ROLLING = "rolling the horizon"


@dataclass(frozen=True)
class Phase:
    method: Method
    integers: Integers

    @property
    def proves(self) -> Integers:
        """Those that its bound takes as integer; the hull's cuts stand for commitment."""
        return Integers.ALL if self.method is Method.BRANCH_AND_CUT else self.integers


@dataclass(frozen=True)
class Strategy:
    screening: Phase | None  # finds the rows that matter, on trials that are not yet integer
    phases: tuple[Phase, ...]  # each runs only while the gap is open
    long: bool = False  # whether the LP is too slow with free sizes
    daily: bool = False  # and falls apart into days without them
    stretched: bool = False  # or else is redispatched in stretches of steps


def choose_strategy(master: Assembly) -> Strategy:
    options, timeline, rows = master.study.options, master.timeline, master.program.rows
    whole = Phase(Method.MILP, Integers.ALL)
    if options.method == "rolling":
        return Strategy(None, (Phase(Method.ROLLING, Integers.ALL),))
    if options.method != "auto":  # the papers' own ways
        return Strategy(None, (whole,))
    periods = Phase(Method.PERIODS, Integers.ALL)
    if options.solver != "highs":
        builds = Phase(Method.MILP, Integers.DESIGN)
        return Strategy(Phase(Method.MILP, Integers.TOPOLOGY), (periods, builds, whole))
    tree = Phase(Method.BRANCH_AND_CUT, Integers.DESIGN)
    bulky = rows > settings.BULKY_ROWS or master.needs.growth * rows > settings.ERROR_ROWS
    daily = bulky and len(timeline.periods) > 1 and len(timeline) < settings.LONG_RUN
    if daily or len(timeline) >= settings.LONG_RUN:
        benders = Phase(Method.BENDERS, Integers.DESIGN)
        # Stretches leave a little cost unclaimed, which a design that is only evaluated must not.
        stretched = not daily and master.builds_anything and not len(master.linking_rows())
        return Strategy(benders, (periods, benders, tree, whole), True, daily, stretched)
    builds = Phase(Method.BRANCH_AND_BOUND, Integers.DESIGN)
    return Strategy(
        Phase(Method.BRANCH_AND_BOUND, Integers.TOPOLOGY), (periods, builds, tree, whole)
    )
