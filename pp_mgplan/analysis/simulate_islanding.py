"""A plan's step through a fault and the islanding after it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go

from ..net.inputs.rows import Net
from ..net.results.plan import stored_tables
from ..net.results.printout import aligned
from ..net.results.terms import term, unit_of
from ..net.results.trips import trip_sentence
from ..net.results.wording import number
from ..report.ride_through import transient_figure
from ..requirements.dynamics.ride_through import RideThrough
from .transient_run import Trajectory, simulate_step


@dataclass(frozen=True, eq=False, repr=False)
class Transient:
    """The simulated response to a fault in the external grid and the islanding after it.

    `simulate_islanding` returns one. Printing it gives the verdict and the metrics.

    Attributes
    ----------
    secure : bool
        Whether the microgrid stays stable and meets every limit.
    failure : str
        Why it is not stable, such as "motors stall". Empty if it is stable.
    frequency : pandas.DataFrame
        `time_s` from the start of the fault, and `f_hz` of the centre of inertia.
    voltages : pandas.DataFrame
        `time_s`, and the voltage in pu at each online unit, in a column such as "gen 0".
    metrics : pandas.DataFrame
        `metric, value, limit, met`. A metric has the name and the unit of its limit in
        `RideThrough`. `limit` is NaN where none is set.
    trips : pandas.DataFrame
        The converters that trip, in order: `et, element, time_s, cause, p_mw`. `p_mw` is the power
        before the fault. `time_s` is NaN for one that would trip after the simulated time.
    """

    secure: bool
    failure: str
    frequency: pd.DataFrame
    voltages: pd.DataFrame
    metrics: pd.DataFrame
    trips: pd.DataFrame
    _trajectory: Trajectory

    def plot(self) -> go.Figure:
        """Draw the frequency and each unit's voltage against their limits.

        Returns
        -------
        plotly.graph_objects.Figure
            The frequency of the centre of inertia in Hz above the voltages in pu, over the seconds
            after the fault. A cross marks each trip.
        """
        return transient_figure(self._trajectory)

    def __repr__(self) -> str:
        words = self._trajectory.wording
        trips = [trip_sentence(trip, words) for trip in self.trips.to_dict("records")]
        if self.failure:
            return "\n".join([f"NOT SECURE: {self.failure}", *trips])
        verdict = "It rides through" if self.secure else "NOT SECURE"
        rows = [
            (
                f"{term(name)}, {unit_of(name)}",
                number(value, 4),
                number(limit),
                "yes" if met else "NO",
            )
            for name, value, limit, met in self.metrics.to_numpy()
        ]
        return "\n".join([verdict, *aligned([("", "value", "limit", "met"), *rows]), *trips])


def simulate_islanding(
    net: Net, step: int, ride_through: RideThrough | None = None, *, year: int | None = None
) -> Transient:
    """Simulate a fault in the external grid, its clearing, and the opening of the connection.

    The time-domain simulation starts from the planned state of one step. It works on any plan with
    an external grid, also one that was made without `RideThrough`.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan. It is not changed.
    step : int
        The step of `Plan.steps` at which the fault occurs.
    ride_through : RideThrough, optional
        The fault and the limits. By default those of the plan, or else those of `RideThrough()`.
    year : int, optional
        For a plan over many years, a modelled year. `step` then counts from 0 within that year. By
        default it counts through all modelled years.

    Returns
    -------
    Transient
        The frequency and the voltages over time, and whether they keep their limits.

    Raises
    ------
    InputError
        If the net holds no plan, has changed since it was planned, or cannot be simulated; or if
        `step`, `year` or `ride_through` is not valid.
    """
    own = simulate_step(net, stored_tables(net), step, ride_through, year)
    secure = bool(own.metrics["met"].all())
    return Transient(secure, own.failure, own.frequency, own.voltages, own.metrics, own.trips, own)
