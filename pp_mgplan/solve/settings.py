"""The tolerances and work limits of the search.

A name that ends in `_SHARE` is a fraction of the optimality gap that the user asked for, unless its
comment says otherwise. *Patience* is the work, in branch-and-bound nodes, that a search may do
without progress. A *stretch* is about a week of a long run; see `milp.stretches`.
"""

from dataclasses import replace

from ..milp.benders import BendersRules
from ..milp.branch_and_cut import TreeRules
from ..milp.effort import Stall

# Tolerances
MASTER_SHARE = 0.7  # the master's own gap; the rest is left for the AC corrections
SECOND_PASS = 0.5  # multiplies that gap for Benders once a plan has failed to close it
FINE_SHARE = 0.1  # the master's gap while nodes are cheap, since a finer gap saves money
COMMITMENT_SHARE = 0.1  # the gap of unit commitment, which is quick and adds directly to the cost
# Fixing the boundaries of stretches may cost this much. Beyond it, the LP is solved as one.
STRETCH_SHARE = 0.3
# Rounding to the pieces of efficiency curves may cost this much. Beyond it, a MILP chooses them.
PIECE_SHARE = 0.3
REFUTING_SHARE = 0.3  # AC corrections cannot explain a bound that is this far above a plan
NEAR_SHARE = 2.0  # within this gap, a new unit commitment may well close the gap
NEGLIGIBLE_SHARE = 0.1  # a smaller change of cost does not count as progress
ROUNDING = 1e-6  # share of the cost that the solver's tolerances amount to, even at gap=0
AC_NOISE = 1e-4  # share of the cost by which margins and AC corrections move a converged plan
SCREENING_GAP = 0.1  # the gap before the checks have added any row, when precision is wasted
DIAGNOSIS_GAP = 1e-3  # the gap for the least infeasible design, whose message has three digits
# The price of enlarging a long run's design, as a multiple of its most expensive size. It is high
# so that the design grows only where it must.
SIZE_PREMIUM = 30
# Penalties on soft rows in Benders, tried in turn, as multiples of a year's typical energy cost.
SHORTFALL_PRICES = (5, 150)
SHORTFALL_SLACK = 1.3  # a shortfall that costs more than so many gaps gets the next penalty
# A reward for size when only lost load is minimised. A typical loss of load costs 1e3 there.
GENEROSITY = 1e-4
# An annual row is priced at these multiples of its dual, until an integer commitment meets it.
LINKING_MARKUPS = (1, 4, 40)
# The least price of such a row's total activity, as a share of the cost, for a dual of 0.
LEAST_LINKING_PRICE = 0.02

# Limits on time and work
GRACE_S = 6.0  # time after the limit in which to complete the current plan
CONFIRMATION_S = 3.0  # further time for runpp; with the tables, a run ends within 10 s of its limit
RUNPP_S = 0.12  # runpp's time for one outage; any total above CONFIRMATION_S shortens the search
# time for each call of another solver, which has no callback, without a limit
OTHER_SOLVER_S = 120.0
MOST_DESIGNS = 200  # designs in one phase; only slowly converging cuts come near it
MOST_FRUITLESS = 3  # consecutive plans that improve neither bound
RULED_OUT = 0.2  # a design that fails the checks counts as this much of one, as it adds cuts
MOST_UNCONVERGED = 3  # designs whose AC corrections did not converge
MOST_CORRECTIONS = 80  # rounds of AC corrections for one design; congested nets need a few dozen
STEADY_ROUNDS = 2  # rounds without a change of cost, after which a relaxed trial has converged
MOST_RECOMMITMENTS = 3  # rounds of improving commitment and sizes in turn; a third seldom gains
MOST_WITHDRAWALS = 3  # withdrawals of a bound; corrections at two designs may undo each other
MOST_DIAGNOSES = 30  # rounds in the search for the least infeasible design
# On a radial net, a violation this large (in pu) is beyond any AC correction.
FAR_OFF = {"voltage": 0.1, "loading": 0.5}
STALL_PROGRESS = 0.8  # a search goes on while it keeps cutting its gap by a fifth
MILP_PATIENCE = 2e6  # nodes times rows, which takes some tens of seconds
MILP_NODES = (100, 5000)  # the least and the most patience for a MILP, in nodes
TREE_PATIENCE = 80  # the patience of branch and cut, in nodes
CHEAP_NODES, CHEAP_WORK = 60, 8e5  # nodes, and nodes times rows, that take a few seconds
LIMITED_PATIENCE = 10  # multiplies TREE_PATIENCE under a time limit; HiGHS would use the time worse
REFERENCE_PATIENCE = 50  # multiplies the patience of the papers' methods, which serve as references

# Problem sizes at which the method changes
SMALL_ROWS = 3000  # up to this size, the full MILP proves the least loss of load
LONG_RUN = 1200  # from this many steps, Benders is faster than the full LP
BULKY_ROWS = 40_000  # from this size, a shorter run is decomposed by day too
ERROR_ROWS = 5000  # the same, counting the rows that forecast errors are likely to add
HEAVY_ROWS = 150_000  # from this size, a year relies on the design of its representative days
# On such a year Benders stops after HEAVY_CUTS cuts, or HEAVY_WORK / rows if that is more.
HEAVY_CUTS, HEAVY_WORK = 20, 10_000_000
DAYS_ERROR = 0.04  # the days are relied on only if they predict the year's cost to this share
SEARCHED_ERROR = 0.15  # the same where the local search follows, since that prices the full year
DAILY_STORAGE_H = 8.0  # storage for fewer hours of the mean load carries little between weeks
# beyond this size a root node takes minutes, so branching needs a time limit
MOST_BRANCHED_ROWS = 100_000
MOST_CONFIGURATIONS = 400  # configurations of one step in the convex hull
MOST_HULL_ENTRIES = 3e7  # rows times configurations, which is about a gigabyte
# The length of a stretch in hours, and its least and most steps.
STRETCH_H, STRETCH_STEPS = 168, (168, 672)
SEAM_SHARE = 1 / 7  # share of a stretch, on each side of a boundary, used to guess its values
WINDOW, LOOK_AHEAD = 48, 12  # steps that are committed together, and relaxed steps after them
FIRST_GUESS_DAYS = 16  # representative days for Benders' start; their LP takes under a second
PREDICTION_H = 6.0  # the rolling horizon's prediction horizon, as in Chalil Madathil et al.

# Commitment of a long run. In the solver's units, a typical step costs 100.
MOST_RECURSION_CONFIGURATIONS = 150  # with more, the relaxed commitment is rounded up instead
SHORTLIST = 8  # configurations of each step that the dynamic programme tries
# The levels of stored energy in the dynamic programme. The smaller number is for a store that holds
# no more than SMALL_STORE steps of the typical power.
CHARGE_LEVELS, SMALL_STORE = (11, 25), 0.4
SHORTFALL_MARKUP = 20  # price of energy that a configuration lacks, in multiples of an engine's
LEAST_SHORTFALL = 0.1  # any shortfall counts as this share of the typical power more
REPAIR_PRICE = 1e3  # the cost of each engine that is online beyond the proposal
REPAIR_REACH = (2, 12)  # steps around an infeasible one that are committed again, tried in turn
SAMPLE_WINDOWS = 4  # windows that are solved again first, to estimate the gain from the others
POOR_PROPOSAL = 0.3  # the other windows are solved too if they promise this share of the gap
WINDOW_PATIENCE = 0.1  # multiplies the patience for one window, since there are hundreds

# Local search. A radius is a share of each size.
FIRST_RADIUS, LAST_RADIUS = 0.3, 0.04
SEARCH_GAIN = 0.003  # a design that saves a smaller share of the cost is not worth checking
MOST_SEARCHED = 8  # with up to this many sizes and counts, the local search may replace Benders
LEAST_SIZE = 0.03  # a size that costs a smaller share of the total moves as if it cost this
MOST_SEARCHED_DESIGNS = 80
WORK_A_DESIGN = 1.2e6  # configurations times columns; above it, only some stretches are priced
SPARSEST = 4  # at least one in this many stretches is priced
FIRM_MARKUP = 1e3  # price of energy that a design cannot supply, in multiples of an engine's

# `BendersRules` and `TreeRules` explain each field.
BENDERS = BendersRules(
    first_radius=0.4, near_radius=0.1, radii=(1e-4, 1e6), good_step=0.6, grow=1.5, shrink=0.6,
    exhausted=0.3, probe=0.1, master_share=0.1, missed=1e-4, most_cuts=400, most_duals=4_000_000,
    shrink_short=0.6, least_unit=0.0,
)  # fmt: skip
# Over a chronological year, sizes end far from the first guess, often at the edge of feasibility.
BENDERS_IN_ORDER = replace(BENDERS, shrink_short=1.0, least_unit=0.5)


def tree_rules(gap: float) -> TreeRules:
    return TreeRules(
        tailing_off=0.1, edge=0.1, resolution=NEGLIGIBLE_SHARE * gap, free_price=0.01,
        most_gain=0.1, dive_growth=2.0, completion=4,
    )  # fmt: skip


def milp_stall(rows: int, patience: float) -> Stall:
    """Return the stall rule for a MILP. A smaller one gets more nodes, within MILP_NODES."""
    least, most = MILP_NODES
    return Stall(patience * min(max(MILP_PATIENCE / max(rows, 1), least), most), STALL_PROGRESS)


def negligible(gap: float, cost: float) -> float:
    return max(NEGLIGIBLE_SHARE * gap, ROUNDING) * abs(cost)
