"""Every column and option that pp_mgplan reads.

The validation of input, the types of a workbook's cells, docs/reference.md and the docstrings of
the public functions all come from here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from ...study.thermal import KINDS

Kind = Literal[
    "number", "integer", "flag", "text", "price", "series", "curve", "envelope", "days", "years"
]
NUMBER_KINDS = ("number", "integer")
PROFILE_KINDS = ("price", "series")  # a number, or text such as the name of a profile

GENERATORS = ("gen", "sgen")
UNITS = (*GENERATORS, "storage")
LOADS = ("load", "asymmetric_load", "motor")
BRANCHES = ("line", "trafo", "trafo3w")
ANY_LOAD, LINE = (*LOADS, "load_dc"), ("line",)
POWER_CONVERTER, CONVERTER_KINDS = "power_converter", ("rectifier", "inverter", "link")
GEN, CONVERTED = ("gen",), ("sgen", "storage")
STORAGE, GRID = ("storage",), ("ext_grid",)
THERMAL_LOADS = ("heat_load", "cooling_load")
CONVERTER, TANK, PIPE = ("thermal_converter",), ("thermal_storage",), ("heat_pipe",)
EQUIPMENT = (*CONVERTER, *TANK, *PIPE)
THERMAL_BUSES = dict.fromkeys((*THERMAL_LOADS, *CONVERTER, *TANK), ("bus",)) | {
    "heat_pipe": ("from_bus", "to_bus")
}
BUILDABLE = (*UNITS, "line", *EQUIPMENT)
STORES, _SIZED, ROUTES = (*STORAGE, *TANK), (*UNITS, *CONVERTER, *TANK), ("line", *PIPE)


@dataclass(frozen=True)
class Column:
    """One column of some tables of the net, or one option, which has no tables."""

    name: str
    tables: tuple[str, ...]
    kind: Kind
    default: Any  # what an empty cell means
    unit: str
    limits: str  # an interval such as "(0, 1]", or choices as "a|b"
    meaning: str  # in full sentences, for the user
    native: bool = False  # pandapower's own, so other tables may have it for their own reasons
    operating: bool = False  # has an effect only on a dispatchable unit

    def allows(self, value: float) -> bool:
        """Whether a number is within the limits."""
        if not self.limits:
            return True
        low, high = (float(end) for end in self.limits[1:-1].split(","))
        above = value > low or (value == low and self.limits[0] == "[")
        return above and (value < high or (value == high and self.limits[-1] == "]"))


def _operating(*fields: Any) -> Column:
    return Column(*fields, operating=True)  # type: ignore[misc]


def _native(*fields: Any) -> Column:
    return Column(*fields, native=True)  # type: ignore[misc]


_ANY, _FINITE, _ZERO_UP, _POSITIVE = "[-inf, inf]", "(-inf, inf)", "[0, inf)", "(0, inf)"
_SHARE, _LIMIT = "[0, 1]", "[0, inf]"

# fmt: off
COLUMNS = (
    # Investment
    Column("candidate", BUILDABLE, "flag", False, "", "",
           "Whether the plan may build this row. `run_plan` sets `in_service` of a candidate to "
           "show whether it is built."),
    Column("size_mw", (*UNITS, *EQUIPMENT), "number", None, "MW", _POSITIVE,
           "The fixed power rating. A candidate is built at exactly this size or not at all. For "
           "an existing unit, it is used in place of `max_p_mw`."),
    Column("max_size_mw", _SIZED, "number", None, "MW", _POSITIVE,
           "The largest power rating of a candidate. The plan chooses any size up to this. Give "
           "either this or `size_mw`."),
    Column("min_size_mw", _SIZED, "number", 0.0, "MW", _ZERO_UP,
           "The smallest power rating of a candidate that has a `max_size_mw`. The plan builds at "
           "least this size, or nothing."),
    Column("size_mwh", STORES, "number", None, "MWh", _POSITIVE,
           "The fixed energy capacity. For an existing unit, it is used in place of `max_e_mwh`."),
    Column("max_size_mwh", STORES, "number", None, "MWh", _POSITIVE,
           "The largest energy capacity of a candidate. The plan chooses any capacity up to this."),
    Column("duration_h", STORES, "number", None, "h", _POSITIVE,
           "The ratio of energy capacity to power rating. With 4, a storage of 1 MW holds 4 MWh."),
    Column("min_duration_h", STORAGE, "number", 0.0, "h", _ZERO_UP,
           "The smallest ratio of energy capacity to power rating, for a candidate that has a "
           "`max_size_mwh`."),
    Column("capex_per_mw", _SIZED, "number", None, "money/MW", _ZERO_UP,
           "The capital cost for each MW of power rating. A candidate must have it. It is not "
           "counted for an existing unit, whose capital is already spent."),
    Column("capex_per_mwh", STORES, "number", 0.0, "money/MWh", _ZERO_UP,
           "The capital cost for each MWh of energy capacity."),
    Column("capex_per_km", ROUTES, "number", 0.0, "money/km", _ZERO_UP,
           "The capital cost for each km of a pipe, or of each circuit of a line."),
    Column("fixed_capex", BUILDABLE, "number", 0.0, "money", _ZERO_UP,
           "The part of the capital cost that does not depend on the size. It is paid if the "
           "candidate is built."),
    Column("lifetime_years", _SIZED, "number", 20.0, "years", _POSITIVE,
           "The economic lifetime. The capital cost is turned into equal yearly payments (an "
           "annuity) over this time."),
    Column("lifetime_years", ROUTES, "number", 40.0, "years", _POSITIVE,
           "The economic lifetime. The capital cost is turned into equal yearly payments (an "
           "annuity) over this time."),
    Column("om_per_mw_year", _SIZED, "number", 0.0, "money/MW/year", _ZERO_UP,
           "The fixed yearly cost of operation and maintenance, for each MW of power rating. "
           "Existing units pay it too."),
    Column("om_per_km_year", ROUTES, "number", 0.0, "money/km/year", _ZERO_UP,
           "The fixed yearly cost of operation and maintenance, for each km of a pipe or of each "
           "circuit of a line. Existing ones pay it too."),
    Column("degradation_per_year", ("sgen", "storage"), "number", 0.0, "share/year", "[0, 0.5]",
           "The share of its power that an sgen loses each year, or the share of its energy "
           "capacity that a storage loses. It counts only with `horizon_years`."),
    Column("retire_year", (*UNITS, *EQUIPMENT), "integer", None, "", _ZERO_UP,
           "The first year in which this existing unit is no longer there, counted from 0. It "
           "counts only with `horizon_years`."),
    Column("exclusive_group", BUILDABLE, "text", None, "", "",
           "A label for alternatives that exclude each other. Of all rows with the same label, in "
           "any table, at most one exists or is built."),
    Column("replaces", ("line",), "integer", None, "line index", _ZERO_UP,
           "The existing line that this candidate replaces. If the candidate is built, that line "
           "goes out of service."),
    Column("max_new_units", ("bus",), "integer", None, "", _ZERO_UP,
           "The largest number of gens, sgens and storages that may be built at this bus. If it "
           "is empty, the option of this name holds."),
    # Operation
    Column("profile", (*UNITS, *ANY_LOAD, "asymmetric_sgen"), "text", None, "", "",
           "The name of a profile from `set_profiles`. For a dispatchable generator, it is the "
           "share of the size that is available at each step, from 0 to 1. For a load, or a unit "
           "that is not dispatchable, it multiplies the power."),
    _operating("cost_per_mwh", UNITS, "number", None, "money/MWh", _FINITE,
               "The variable cost for each MWh that a generator produces or a storage discharges. "
               "With an `efficiency_curve`, it is the price for each MWh of fuel input. An "
               "existing unit that has this cost is dispatchable."),
    _operating("no_load_cost_per_h", GENERATORS, "number", 0.0, "money/h", _ZERO_UP,
               "The cost of each hour in which the unit is online, whatever its output."),
    _operating("start_cost", GENERATORS, "number", 0.0, "money", _ZERO_UP,
               "The cost of each start-up."),
    _operating("min_load", GENERATORS, "number", None, "share of size", _SHARE,
               "The lowest output while the unit is online. If it is empty, an existing unit uses "
               "its `min_p_mw`, or else 0."),
    _operating("must_run", GENERATORS, "flag", False, "", "",
               "Whether the unit must stay online at every step."),
    _operating("min_up_h", GENERATORS, "number", 0.0, "h", _ZERO_UP,
               "The minimum up time: how long the unit must stay online after a start."),
    _operating("min_down_h", GENERATORS, "number", 0.0, "h", _ZERO_UP,
               "The minimum down time: how long the unit must stay offline after a stop."),
    _operating("ramp_per_h", UNITS, "number", math.inf, "share of size/h", _LIMIT,
               "The ramp limit: the largest change of output in one hour, up or down. If it is "
               "empty, there is no limit."),
    _operating("ramp_up_per_h", UNITS, "number", None, "share of size/h", _LIMIT,
               "The largest rise of output in one hour. For a storage, a rise is a move towards "
               "discharging. If it is empty, `ramp_per_h` holds."),
    _operating("ramp_down_per_h", UNITS, "number", None, "share of size/h", _LIMIT,
               "The largest fall of output in one hour. For a storage, a fall is a move towards "
               "charging. If it is empty, `ramp_per_h` holds."),
    _operating("max_mwh_per_day", GENERATORS, "number", math.inf, "MWh", _LIMIT,
               "The most energy that the unit may produce in one day. If it is empty, there is no "
               "limit."),
    _operating("efficiency_curve", GENERATORS, "curve", None, "", "",
               "The efficiency at part load, as pairs of output (a share of the size) and "
               "efficiency, such as `0.25:0.28 0.5:0.33 1:0.35`. The fuel input must be convex: "
               "each further MW needs at least as much fuel as the one before."),
    _operating("efficiency_curve", STORAGE, "curve", None, "", "",
               "The efficiency of the converter at part load, in either direction, as pairs of "
               "power (a share of the size) and efficiency, such as `0.1:0.9 0.5:0.97 1:0.95`. It "
               "multiplies `charge_efficiency` and `discharge_efficiency`. It must have a point at "
               "full power. Reserves and outages count with its worst efficiency."),
    _operating("standby_loss", UNITS, "number", None, "share of size", _ZERO_UP,
               "For a generator, the fuel input while it is online at zero output. For a storage, "
               "a constant power that drains the stored energy."),
    _operating("grid_forming", ("gen", "storage"), "flag", True, "", "",
               "Whether the unit can hold the voltage and the frequency of an island."),
    _operating("grid_forming", ("sgen",), "flag", False, "", "",
               "Whether the unit can hold the voltage and the frequency of an island. It does so "
               "only at steps at which its profile is above 0."),
    _operating("min_power_factor", UNITS, "number", None, "", "(0, 1]",
               "The lowest power factor, leading or lagging. It limits the reactive power in "
               "proportion to the active power."),
    _operating("charge_efficiency", STORAGE, "number", 0.95, "", "(0, 1]",
               "The share of the energy taken from the AC side that is stored."),
    _operating("discharge_efficiency", STORAGE, "number", 0.95, "", "(0, 1]",
               "The share of the energy taken from the store that reaches the AC side."),
    _operating("self_discharge_per_h", STORES, "number", 0.0, "share/h", "[0, 1)",
               "The share of the stored energy that is lost in each hour."),
    _operating("min_soc", STORES, "number", None, "share", _SHARE,
               "The lowest state of charge, as a share of the energy capacity. If it is empty, an "
               "existing unit uses its `min_e_mwh`, or else 0."),
    _operating("max_soc", STORES, "number", 1.0, "share", _SHARE,
               "The highest state of charge, as a share of the energy capacity."),
    Column("fuel_l_per_mwh", GENERATORS, "number", None, "l/MWh", _ZERO_UP,
           "The fuel that is burnt for each MWh of output, or for each MWh of input if there is "
           "an `efficiency_curve`. It is only reported: include the price of the fuel in "
           "`cost_per_mwh`."),
    Column("no_load_fuel_l_per_h", GENERATORS, "number", 0.0, "l/h", _ZERO_UP,
           "The fuel that is burnt in each hour online, whatever the output. It needs "
           "`fuel_l_per_mwh`, and emits the same CO2 for each litre."),
    Column("co2_t_per_mwh", (*GENERATORS, *GRID), "number", None, "t/MWh", _ZERO_UP,
           "The CO2 that is emitted for each MWh that a generator produces or that is imported "
           "from a grid. With an `efficiency_curve`, it is for each MWh of fuel input."),
    Column("heat_per_mwh", GENERATORS, "number", 0.0, "MWh/MWh", _ZERO_UP,
           "The heat that can be recovered for each MWh of electric output (combined heat and "
           "power). Heat that is not needed is dumped."),
    Column("renewable", (*GENERATORS, "asymmetric_sgen"), "flag", None, "", "",
           "Whether the output counts as renewable. If it is empty, a gen is not renewable. An "
           "sgen is, unless it has fuel, CO2 or heat, or its `type` names diesel, gas, oil, coal, "
           "CHP or fuel."),
    # Frequency response, on the unit's sn_mva, or else on its size
    Column("inertia_h_s", UNITS, "number", 0.0, "s", _ZERO_UP,
           "The inertia constant H of a rotor, or of a converter that acts as a virtual "
           "synchronous machine. It refers to `sn_mva`, or else to the size."),
    Column("damping_pu", UNITS, "number", 0.0, "pu", _ZERO_UP,
           "The damping constant D of a rotor or of a virtual synchronous machine: the change of "
           "power for each pu of frequency deviation. It refers to `sn_mva`, or else to the size."),
    Column("droop_pu", UNITS, "number", None, "pu", _POSITIVE,
           "The frequency droop: the change of frequency at which the output changes by the full "
           "rating, such as 0.05 for 5 %. If it is empty, the unit has no droop control."),
    Column("turbine_fraction", ("gen",), "number", 0.35, "share", _SHARE,
           "The share of the droop response that comes at once. The rest follows with the time "
           "constant `turbine_time_s`."),
    Column("turbine_time_s", ("gen",), "number", 8.0, "s", _ZERO_UP,
           "The time constant of the delayed part of the droop response."),
    Column("converter_control", ("sgen", "storage"), "text", None, "",
           "grid_feeding|droop|virtual_synchronous",
           "How the converter responds to the frequency: not at all, by `droop_pu`, or as a "
           "virtual synchronous machine with `inertia_h_s`. If it is empty, it follows from "
           "`inertia_h_s`, `damping_pu` and `droop_pu`."),
    Column("dc_link_s", ("sgen",), "number", 0.0, "s", _ZERO_UP,
           "The energy that the converter may take from its DC-link capacitor to support the "
           "frequency, as seconds at its rating. This support needs no headroom of the source. "
           "`FrequencyLimits` uses it for inertia first, and spreads the rest over `hold_h`."),
    Column("deloading", ("sgen",), "number", 0.0, "share", "[0, 1)",
           "The share of its available power that the unit always holds back, as headroom for "
           "frequency support. It also applies to a unit that follows its profile."),
    # Ride-through, in per unit of the rating
    _native("xdss_pu", GEN, "number", None, "pu", _ZERO_UP,
            "The subtransient reactance of the direct axis, on the machine's rating. If it is "
            "empty, it is 0.6 times `xds_pu`, or 0.15 if that is empty too."),
    Column("xds_pu", GEN, "number", None, "pu", _POSITIVE,
           "The transient reactance of the direct axis, on the machine's rating. If it is empty, "
           "it is `xdss_pu` divided by 0.6, or 0.25 if that is empty too."),
    Column("xd_pu", GEN, "number", None, "pu", _POSITIVE,
           "The synchronous reactance of the direct axis, on the machine's rating. If it is "
           "empty, it is 2, or twice `xds_pu` if that is more."),
    Column("xq_pu", GEN, "number", None, "pu", _POSITIVE,
           "The synchronous reactance of the quadrature axis, on the machine's rating. If it is "
           "empty, it is 0.6 times `xd_pu` (usually 1.2), and at least `xds_pu`."),
    Column("field_time_s", GEN, "number", 3.0, "s", "[0.2, inf)",
           "The transient open-circuit time constant of the field winding."),
    Column("governor_time_s", GEN, "number", 0.2, "s", _ZERO_UP,
           "The time constant of the governor and its actuator."),
    Column("avr_gain_pu", GEN, "number", 50.0, "pu", "[0, 1000]",
           "The gain of the automatic voltage regulator."),
    Column("max_field_pu", GEN, "number", 5.0, "pu", _POSITIVE,
           "The ceiling of the field voltage: the most that the exciter can give."),
    Column("max_current_pu", CONVERTED, "number", 1.2, "pu", "[1, 10]",
           "The current limit of the converter in a transient, as a multiple of its rated "
           "current."),
    Column("reactive_gain_pu", CONVERTED, "number", 2.0, "pu", "[0, 10]",
           "The voltage support of a converter that is not grid-forming: its reactive current for "
           "each pu by which the voltage is below 0.9 pu or above 1.1 pu."),
    Column("trip_min_vm_pu", CONVERTED, "envelope", None, "pu", "(0, 1)",
           "In a simulation of a transient, the converter trips if its voltage stays below a "
           "threshold for a time. Give pairs of threshold and seconds, such as `0.45:0.16 0.88:2`. "
           "A number alone trips at once. If it is empty, there is no such trip."),
    Column("trip_max_vm_pu", CONVERTED, "envelope", None, "pu", "(1, 3]",
           "The voltage above which the converter trips, written like `trip_min_vm_pu`, such as "
           "`1.2:0.16 1.1:2`."),
    Column("trip_min_f_hz", CONVERTED, "envelope", None, "Hz", _POSITIVE,
           "The frequency below which the converter trips, written like `trip_min_vm_pu`, such as "
           "`47.5:0.16`."),
    Column("trip_max_f_hz", CONVERTED, "envelope", None, "Hz", _POSITIVE,
           "The frequency above which the converter trips, written like `trip_min_vm_pu`, such as "
           "`51.5:0.16`."),
    Column("trip_rocof_hz_per_s", CONVERTED, "envelope", None, "Hz/s", _POSITIVE,
           "The rate of change of frequency, up or down, above which the converter trips, written "
           "like `trip_min_vm_pu`, such as `1:0.5`."),
    Column("motor_share", ("load",), "number", 0.0, "share", _SHARE,
           "The share of this load that consists of induction motors, in a simulation of a "
           "transient."),
    Column("p_exponent", ("load",), "number", None, "", "[0, 4]",
           "In a transient, the active power of the load, without its motors, is proportional to "
           "the voltage raised to this exponent. If it is empty, it follows from "
           "`const_i_p_percent` and `const_z_p_percent`, or else is 1."),
    Column("q_exponent", ("load",), "number", None, "", "[0, 6]",
           "In a transient, the reactive power of the load, without its motors, is proportional "
           "to the voltage raised to this exponent. If it is empty, it follows from "
           "`const_i_q_percent` and `const_z_q_percent`, or else is 2."),
    _native("s_sc_max_mva", GRID, "number", None, "MVA", _ZERO_UP,
            "The short-circuit power of the grid. If it is empty, the point of connection sees "
            "the full voltage dip of a fault."),
    _native("rx_max", GRID, "number", 0.1, "", _ZERO_UP,
            "The ratio R/X of the grid's short-circuit impedance."),
    # Loads
    Column("voll_per_mwh", ANY_LOAD, "number", None, "money/MWh", _POSITIVE,
           "The value of lost load: the cost of each MWh of this load that is not served. If it "
           "is empty, the option of this name holds; with neither, the load must be served."),
    Column("outage_price_per_mwh", ANY_LOAD, "number", None, "money/MWh", _ZERO_UP,
           "With `N1`, the price of leaving this load insecure. It is paid for each MW and hour "
           "in which the load would be shed if an outage happened. If it is empty, keeping the "
           "load comes before any cost."),
    Column("shiftable_share", ("load",), "number", 0.0, "share", _SHARE,
           "The share of the load at each step that may move to other steps of the same day."),
    Column("shift_price_per_mwh", ("load",), "number", 0.0, "money/MWh", _ZERO_UP,
           "The cost of each MWh that is moved to another step."),
    Column("critical", ANY_LOAD, "flag", False, "", "",
           "With `Islanding`, whether this load must be served in the island. A load that has no "
           "price for shedding must be served too."),
    Column("island_price_per_mwh", ANY_LOAD, "number", None, "money/MWh", _POSITIVE,
           "With `Islanding`, the cost of each MWh of this load that is shed in the island, which "
           "sets its priority. If it is empty, its `voll_per_mwh` holds, or else the "
           "`price_per_mwh` of `Islanding`."),
    Column("shed_whole", ANY_LOAD, "flag", False, "", "",
           "With `Islanding`, whether this load can only be fully on or fully off at each step. "
           "Its shiftable share may still move."),
    Column("min_vm_pu_nminus1", ("bus",), "number", None, "pu", _ZERO_UP,
           "The lowest voltage that is allowed after an outage. If it is empty, the limit of `N1` "
           "holds, or else the limit of normal operation."),
    Column("max_vm_pu_nminus1", ("bus",), "number", None, "pu", _POSITIVE,
           "The highest voltage that is allowed after an outage. If it is empty, the limit of "
           "`N1` holds, or else the limit of normal operation."),
    Column("price_per_mwh", GRID, "price", None, "money/MWh", _FINITE,
           "The price of imported energy: a number, the name of a profile, or a time-of-use "
           "schedule."),
    Column("export_price_per_mwh", GRID, "price", None, "money/MWh", _FINITE,
           "The payment for exported energy: a number, the name of a profile, or a time-of-use "
           "schedule. If it is empty, export earns nothing."),
    Column("demand_charge_per_mw_month", GRID, "number", 0.0, "money/MW/month", _ZERO_UP,
           "The demand charge, which is paid on the highest import of each month."),
    Column("reactive_price_per_mvarh", GRID, "number", 0.0, "money/Mvarh", _ZERO_UP,
           "The price of reactive energy in either direction, beyond what `free_reactive_share` "
           "allows."),
    Column("free_reactive_share", GRID, "number", 0.0, "Mvar/MW", _ZERO_UP,
           "The reactive power that is free of charge for each MW of import. For a power factor "
           "of 0.95, it is 0.33."),
    Column("max_import_mw", GRID, "number", None, "MW", _LIMIT,
           "The largest import. If it is empty, `max_p_mw` holds, or else there is no limit."),
    Column("max_export_mw", GRID, "number", None, "MW", _LIMIT,
           "The largest export, as a positive number. If it is empty, `-min_p_mw` holds, or else "
           "there is no limit."),
    # Direct current, once `set_converters` has been called
    Column("dc_share", ("load",), "number", 0.0, "share", _SHARE,
           "The share of this load that needs direct current (DC). It needs `set_converters`."),
    Column("dc", (*UNITS, "asymmetric_sgen"), "flag", None, "", "",
           "Whether the device itself works with direct current, so that it needs an inverter on "
           "an AC bus; see `set_converters`. If it is empty, it is true for a storage, and for an "
           "sgen whose `profile` or `type` (or else `name`) says PV, solar, sun or fuel cell."),
    Column("dc_vn_kv", LINE, "number", None, "kV", _POSITIVE,
           "The DC voltage from pole to pole. Giving it marks this line as the first line of a "
           "feeder that may become DC."),
    Column("dc_choice", LINE, "text", "either", "", "either|ac|dc",
           "The type of the feeder that begins with this line. With `either`, the plan chooses "
           "between AC and DC."),
    Column("dc_group", LINE, "text", None, "", "",
           "A label for feeders that must have the same type: all AC or all DC."),
    Column("dc_fixed_capex", LINE, "number", 0.0, "money", _ZERO_UP,
           "The capital cost of converting the feeder to DC, without the cost of its converters."),
    Column("dc_converters", LINE, "integer", 1, "", "[1, inf)",
           "The number of equal converters that link the DC feeder to the AC network. `N1` "
           "studies the loss of one of them."),
    Column("dc_frequency_support", LINE, "flag", False, "", "",
           "Whether the link of the DC feeder passes on the frequency response of the units on "
           "that feeder. If not, the link holds its power when the frequency changes."),
    Column("dc_r_ohm_per_km", LINE, "number", None, "ohm/km", _POSITIVE,
           "The resistance of this line when it carries DC, for both conductors together. If it "
           "is empty, it is twice `r_ohm_per_km`."),
    Column("dc_max_i_ka", LINE, "number", None, "kA", _POSITIVE,
           "The current rating of this line when it carries DC. If it is empty, `max_i_ka` holds."),
    Column("dc_min_vm_pu", ("bus",), "number", None, "pu", "[0, 1)",
           "The lowest voltage of this bus when its feeder is DC. If it is empty, the AC limit "
           "holds."),
    Column("dc_max_vm_pu", ("bus",), "number", None, "pu", "(1, inf)",
           "The highest voltage of this bus when its feeder is DC. If it is empty, the AC limit "
           "holds."),
    # pandapower's own
    _native("in_service", (), "flag", True, "", "",
            "Whether the element is in service. A row that is out of service takes no part in the "
            "plan, unless it is a candidate."),
    _native("controllable", (*UNITS, "load"), "flag", False, "", "",
            "If it is true, an existing unit is dispatchable: the plan chooses its output. On a "
            "load, it is an error."),
    _native("slack", ("gen",), "flag", False, "", "",
            "If it is true, an existing gen is dispatchable. The plan itself chooses the slack "
            "unit of each step."),
    _native("scaling", (*UNITS, *ANY_LOAD, "asymmetric_sgen"), "number", 1.0, "", _FINITE,
            "A factor that multiplies `p_mw` and `q_mvar`."),
    _native("max_p_mw", (*UNITS, *GRID), "number", None, "MW", _ANY,
            "The size of an existing dispatchable generator, the charging limit of a storage, or "
            "the import limit of a grid. `run_plan` writes it for a candidate that is built."),
    _native("min_p_mw", (*UNITS, *GRID), "number", None, "MW", _ANY,
            "The lowest output of an existing generator while it is online. For a storage it is "
            "minus the discharging limit, and for a grid minus the export limit. `run_plan` "
            "writes it for a candidate that is built."),
    _native("min_q_mvar", (*UNITS, *GRID), "number", None, "Mvar", _ANY,
            "The lower limit of the reactive power, with pandapower's sign. For a candidate, it "
            "refers to the largest size and shrinks in proportion to the size that is built."),
    _native("max_q_mvar", (*UNITS, *GRID), "number", None, "Mvar", _ANY,
            "The upper limit of the reactive power, with pandapower's sign. For a candidate, it "
            "refers to the largest size and shrinks in proportion to the size that is built."),
    _native("sn_mva", UNITS, "number", None, "MVA", _LIMIT,
            "The limit of the apparent power. For a candidate, it refers to the largest size and "
            "shrinks in proportion to the size that is built."),
    _native("max_e_mwh", STORAGE, "number", None, "MWh", _ZERO_UP,
            "The energy capacity of an existing storage. `run_plan` writes it for a candidate "
            "that is built."),
    _native("min_e_mwh", STORAGE, "number", 0.0, "MWh", _ZERO_UP,
            "The least energy that must stay in an existing storage. `run_plan` writes it for a "
            "candidate that is built."),
    _native("vm_pu", ("gen", "ext_grid", "xward"), "number", 1.0, "pu", "[0.5, 1.5]",
            "The voltage set-point. Grids, xwards and gens that are not dispatchable hold it. A "
            "dispatchable gen leaves it only to meet a limit."),
    _native("min_vm_pu", ("bus", "bus_dc"), "number", None, "pu", _ZERO_UP,
            "The lowest voltage that is allowed at this bus. If it is empty, the option of this "
            "name holds."),
    _native("max_vm_pu", ("bus", "bus_dc"), "number", None, "pu", "(0, inf]",
            "The highest voltage that is allowed at this bus. If it is empty, the option of this "
            "name holds."),
    _native("max_loading_percent", (*BRANCHES, "line_dc"), "number", 100.0, "%", "(0, inf]",
            "The highest loading that is allowed in normal operation, measured like the "
            "`loading_percent` of `runpp`."),
    _native("max_loading_percent_nminus1", BRANCHES, "number", None, "%", "(0, inf]",
            "The highest loading that is allowed after an outage. If it is empty, the limit of "
            "normal operation holds."),
)

# The tables that pp_mgplan adds have these, and also the columns of size and investment above.
OWN_TABLE_COLUMNS = (
    Column("bus", (*THERMAL_LOADS, *CONVERTER, *TANK), "integer", None, "", "",
           "The index of the bus at which it stands."),
    Column("p_mw", THERMAL_LOADS, "number", None, "MW", _ZERO_UP,
           "The demand for heat or cooling, as thermal power. A profile multiplies it."),
    Column("scaling", THERMAL_LOADS, "number", 1.0, "", _ZERO_UP,
           "A factor that multiplies `p_mw`."),
    Column("profile", (*THERMAL_LOADS, *CONVERTER), "text", None, "", "",
           "The name of a profile from `set_profiles`. For a load, it multiplies the power. For a "
           "converter, it is the share of the size that is available at each step; a solar "
           "thermal collector needs one."),
    Column("voll_per_mwh", THERMAL_LOADS, "number", None, "money/MWh", _POSITIVE,
           "The value of lost load: the cost of each MWh of this load that is not served. If it "
           "is empty, the option of this name holds; with neither, the load must be served."),
    Column("critical", THERMAL_LOADS, "flag", False, "", "",
           "With `ThermalN1`, whether this load must be served after the failure of a source or of "
           "a pipe. A load that has no `voll_per_mwh` must be served too."),
    Column("kind", CONVERTER, "text", None, "", "|".join(KINDS),
           "The kind of converter. It decides which form of energy goes in, and whether heat or "
           "cold comes out."),
    Column("type", (*CONVERTER, *TANK), "text", None, "", "",
           "The name of the technology, under which the results list it."),
    Column("efficiency", CONVERTER, "series", 1.0, "", "(0, 1.2]",
           "The heat output of a fired or electric boiler, divided by its input: a number or the "
           "name of a profile."),
    Column("cop", CONVERTER, "series", None, "", "(0, 50]",
           "The coefficient of performance, which is the thermal output divided by the input: a "
           "number or the name of a profile. A heat pump or a chiller must have it."),
    Column("cost_per_mwh", (*CONVERTER, *TANK), "number", 0.0, "money/MWh", _ZERO_UP,
           "For a fired boiler, the price of each MWh of fuel, which it must have. For other "
           "converters and for thermal storage, the variable cost of each MWh of output."),
    Column("fuel_l_per_mwh", CONVERTER, "number", None, "l/MWh", _ZERO_UP,
           "The litres in each MWh of a fired boiler's fuel. They are only reported."),
    Column("co2_t_per_mwh", CONVERTER, "number", None, "t/MWh", _ZERO_UP,
           "The CO2 that is emitted for each MWh of a fired boiler's fuel."),
    Column("renewable", CONVERTER, "flag", False, "", "",
           "Whether the fuel of a fired boiler counts as renewable."),
    Column("cos_phi", CONVERTER, "number", 1.0, "", "(0, 1]",
           "The lagging power factor of a converter that takes electricity."),
    Column("interruptible", CONVERTER, "flag", True, "", "",
           "Whether a converter that takes electricity may be switched off after an outage, at no "
           "cost. If not, it is a firm load."),
    Column("carrier", TANK, "text", "heat", "", "heat|cold",
           "Whether it stores heat or cold."),
    Column("charge_efficiency", TANK, "number", 1.0, "", "(0, 1]",
           "The share of the heat or cold taken from the bus that is stored."),
    Column("discharge_efficiency", TANK, "number", 1.0, "", "(0, 1]",
           "The share of the heat or cold taken from the store that reaches the bus."),
    Column("from_bus", PIPE, "integer", None, "", "",
           "The index of the bus at one end. Heat may flow in either direction."),
    Column("to_bus", PIPE, "integer", None, "", "",
           "The index of the bus at the other end."),
    Column("length_km", PIPE, "number", None, "km", _POSITIVE,
           "The length of the route."),
    Column("loss_per_km", PIPE, "number", 0.0, "share/km", "[0, 1)",
           "The share of the heat entering the pipe that is lost in each km."),
    Column("kind", (POWER_CONVERTER,), "text", None, "", "|".join(CONVERTER_KINDS),
           "The kind of power converter. The table has one row for each kind."),
    Column("efficiency", (POWER_CONVERTER,), "number", None, "", "[0.5, 1]",
           "The output power divided by the input power. It is the same at any load."),
    Column("capex_per_mw", (POWER_CONVERTER,), "number", None, "money/MW", _ZERO_UP,
           "The capital cost for each MW of the converter's rating."),
    Column("lifetime_years", (POWER_CONVERTER,), "number", 20.0, "years", _POSITIVE,
           "The economic lifetime. The capital cost is turned into equal yearly payments (an "
           "annuity) over this time."),
)

OPTIONS = (
    Column("days", (), "days", "auto", "", "[1, inf)",
           'Which time steps are modelled. `"auto"` gives a design that holds all year, unless '
           "that would take too long. A number gives that many representative days, and `None` "
           'every step in order. `"day_types"` gives a weekday, a weekend day and the peak day of '
           "each month."),
    Column("clustering", (), "text", "ward", "", "ward|kmeans",
           "How similar days are grouped into representative days: by Ward's hierarchical method, "
           "or by k-means."),
    Column("day_quantile", (), "number", None, "", _SHARE,
           "If it is given, each group of days is represented by this quantile of its load and "
           "import price, and by the opposite quantile of its renewable output. So 0.01 gives the "
           "best day, 0.5 the nominal day and 0.99 the worst."),
    Column("link_storage", (), "flag", False, "", "",
           "Whether stored energy is carried from one representative day to the next, in the "
           "order of the calendar. If not, each day ends with the charge with which it began."),
    Column("verify_year", (), "flag", False, "", "",
           "Whether the design is checked at every step of the profiles. Days on which it fails "
           "are added to the representative days, and the plan is made again."),
    Column("discount_rate", (), "number", 0.06, "per year", "(-0.5, 1)",
           "The rate at which future costs are discounted, such as 0.06 for 6 %. It turns capital "
           "costs into equal yearly payments."),
    Column("voll_per_mwh", (), "number", None, "money/MWh", _POSITIVE,
           "The value of lost load: the cost of each MWh that is not served, for loads that have "
           "no value of their own. Without any value, a load must be served in full."),
    Column("horizon_years", (), "integer", None, "years", "[1, 100]",
           "The number of years to plan for; they are counted from 0. If it is empty, one typical "
           "year is planned."),
    Column("build_years", (), "years", (0,), "", _ZERO_UP,
           "The years at whose start candidates may be built. It needs `horizon_years`."),
    Column("year_step", (), "integer", 5, "years", "[1, inf)",
           "The largest distance between two modelled years; costs between them are interpolated. "
           "With 1, every year is modelled. It needs `horizon_years`."),
    Column("load_growth", (), "number", 0.0, "per year", "(-0.5, 1)",
           "The yearly growth of all loads, such as 0.02 for 2 %. It needs `horizon_years`."),
    Column("fuel_escalation", (), "number", 0.0, "per year", "(-0.5, 1)",
           "The yearly rise of the running costs of boilers, and of generators that are not "
           "renewable. It needs `horizon_years`."),
    Column("price_escalation", (), "number", 0.0, "per year", "(-0.5, 1)",
           "The yearly rise of all prices and charges of the grid. It needs `horizon_years`."),
    Column("co2_price_per_t", (), "number", 0.0, "money/t", _ZERO_UP,
           "The carbon price, which is paid for each tonne of CO2 that is emitted."),
    Column("co2_weight", (), "number", 0.0, "", _SHARE,
           "The weight of CO2 against cost in the objective: 0 gives the cheapest plan, and 1 the "
           "cleanest. Both are measured relative to the cheapest plan."),
    Column("capex_budget", (), "number", None, "money", _ZERO_UP,
           "The most capital that all builds together may cost. If it is empty, there is no "
           "limit."),
    Column("max_new_units", (), "integer", None, "", _ZERO_UP,
           "The largest number of gens, sgens and storages that may be built at each bus that has "
           "no limit of its own. If it is empty, there is no limit."),
    Column("min_vm_pu", (), "number", 0.95, "pu", _ZERO_UP,
           "The lowest voltage that is allowed at a bus that has no limit of its own."),
    Column("max_vm_pu", (), "number", 1.05, "pu", _POSITIVE,
           "The highest voltage that is allowed at a bus that has no limit of its own."),
    Column("min_forming_share", (), "number", 0.05, "share of its island's peak load", "(0, 1]",
           "The smallest size at which a candidate of free size counts as grid-forming. It keeps "
           "a very small unit from forming the grid of an island."),
    Column("min_forming_h", (), "number", 0.25, "h", _ZERO_UP,
           "A storage is grid-forming only while it can follow a load step of "
           "`min_forming_share`, up or down, for this long. It must keep that much charge and "
           "that much free capacity. With 0, only its size counts."),
    Column("gap", (), "number", 0.01, "", "[0, 1)",
           "The relative optimality gap. The search stops when the cost is proven to be within "
           "this share of the optimum, such as 0.01 for 1 %."),
    Column("time_limit_s", (), "number", None, "s", _POSITIVE,
           "The time after which the search stops and returns the best plan so far. If it is "
           "empty, there is no limit."),
    Column("flow", (), "text", "lindistflow", "",
           "copperplate|lindistflow|distflow_no_shunts|distflow|extended|augmented",
           "The power flow model for normal operation. The default is linear, with corrections "
           "from AC power flow; `copperplate` ignores the network's limits; the others are cone "
           "relaxations for radial networks. AC power flow checks the result of each."),
    Column("method", (), "text", "auto", "", "auto|extensive|scenario|rolling",
           "How outages enter the model: only those that fail a check (`auto`), all at once "
           "(`extensive`), the worst one in each round (`scenario`), or in a rolling horizon "
           "(`rolling`)."),
    Column("prediction_h", (), "number", None, "h", _POSITIVE,
           'With `method="rolling"`, the length of each window that is solved. If it is empty, it '
           "is 6 h."),
    Column("control_h", (), "number", None, "h", _POSITIVE,
           'With `method="rolling"`, the part of each window whose result is kept. If it is '
           "empty, it is half of the window."),
    Column("solver", (), "text", "highs", "", "",
           "The solver of the mixed-integer linear program (MILP): HiGHS, or any installed solver "
           'that Pyomo knows by name, such as `"scip"`.'),
)
# fmt: on

_BY_PLACE = {
    (table, column.name): column
    for column in (*COLUMNS, *OWN_TABLE_COLUMNS)
    for table in column.tables or ("",)
}


def columns_of(table: str) -> list[Column]:
    return [column for (home, _), column in _BY_PLACE.items() if home == table]


def column(table: str, name: str) -> Column:
    """The schema's entry. Any other name is taken as a number of pandapower's, with no meaning."""
    entry = _BY_PLACE.get((table, name)) or _BY_PLACE.get(("", name))
    return entry or Column(name, (table,), "number", None, "", _FINITE, "", native=True)
