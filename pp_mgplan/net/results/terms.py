"""The words that a client reads in place of the names of tables, columns and options."""

from __future__ import annotations

from ..inputs import schema

# What one row of each table is called. A table that is missing here goes by its own name.
ELEMENTS = {
    "gen": "generator",
    "sgen": "static generator",
    "asymmetric_sgen": "unbalanced static generator",
    "asymmetric_load": "unbalanced load",
    "ext_grid": "external grid",
    "trafo": "transformer",
    "trafo3w": "three-winding transformer",
    "ward": "network equivalent",
    "xward": "extended network equivalent",
    "vsc": "voltage-source converter",
    "bus_dc": "DC bus",
    "line_dc": "DC line",
    "load_dc": "DC load",
    "dc_feeder": "converter for the feeder of line",
    "power_converter": "power converter",
    "heat_load": "heat load",
    "cooling_load": "cooling load",
    "thermal_converter": "thermal converter",
    "thermal_storage": "thermal storage",
    "heat_pipe": "heat pipe",
    "mg_profile": "profiles",
    "mg_uncertainty": "forecast errors",
    "mg_correlation": "correlation of forecast errors",
}

REQUIREMENTS = {
    "N1": "N-1 security",
    "FrequencyLimits": "frequency limits",
    "RideThrough": "fault ride-through",
    "FirmCapacity": "firm capacity",
    "Stochastic": "scenarios",
    "ChanceConstraints": "chance constraints",
    "DistributionallyRobust": "decision rules for forecast errors",
    "Robust": "worst case of forecast errors",
    "EmissionCap": "emission cap",
    "RenewableShare": "renewable share",
    "Constraints": "the planner's own constraints",
}

COST_ITEMS = {
    "capital": "capital, as an annuity",
    "fixed_om": "fixed O&M",
    "operation": "fuel and running costs",
    "starts": "start-up costs",
    "worst_case": "worst case of forecast errors",
    "outage_curtailment": "load curtailment in outages",
    "own": "other costs",
}

# The columns and options of the schema, which also gives their units.
_INPUTS = {
    # Investment
    "candidate": "candidate",
    "size_mw": "size",
    "max_size_mw": "largest size",
    "min_size_mw": "smallest size",
    "size_mwh": "energy capacity",
    "max_size_mwh": "largest energy capacity",
    "duration_h": "duration",
    "min_duration_h": "shortest duration",
    "capex_per_mw": "capital cost",
    "capex_per_mwh": "capital cost",
    "capex_per_km": "capital cost",
    "fixed_capex": "fixed capital cost",
    "lifetime_years": "lifetime",
    "om_per_mw_year": "fixed O&M",
    "om_per_km_year": "fixed O&M",
    "degradation_per_year": "degradation",
    "retire_year": "retires in year",
    "exclusive_group": "group of alternatives",
    "replaces": "replaces line",
    "max_new_units": "limit on new units at a bus",
    # Operation
    "profile": "profile",
    "cost_per_mwh": "running cost",
    "no_load_cost_per_h": "no-load cost",
    "start_cost": "start-up cost",
    "min_load": "minimum load",
    "must_run": "must run",
    "min_up_h": "minimum up time",
    "min_down_h": "minimum down time",
    "ramp_per_h": "ramp limit",
    "ramp_up_per_h": "ramp limit upwards",
    "ramp_down_per_h": "ramp limit downwards",
    "max_mwh_per_day": "daily energy limit",
    "efficiency_curve": "efficiency by share of load",
    "standby_loss": "standby loss",
    "grid_forming": "grid-forming",
    "min_power_factor": "lowest power factor",
    "charge_efficiency": "charging efficiency",
    "discharge_efficiency": "discharging efficiency",
    "self_discharge_per_h": "self-discharge",
    "min_soc": "lowest state of charge",
    "max_soc": "highest state of charge",
    "fuel_l_per_mwh": "fuel use",
    "no_load_fuel_l_per_h": "no-load fuel use",
    "co2_t_per_mwh": "CO2 factor",
    "heat_per_mwh": "recoverable heat",
    "renewable": "renewable",
    # Frequency response and ride-through
    "inertia_h_s": "inertia constant",
    "damping_pu": "damping",
    "droop_pu": "droop",
    "turbine_fraction": "immediate share of the droop response",
    "turbine_time_s": "turbine time constant",
    "dc_link_s": "energy of the DC link",
    "deloading": "deloading",
    "converter_control": "converter control",
    "xdss_pu": "subtransient reactance",
    "xds_pu": "transient reactance",
    "xd_pu": "direct-axis reactance",
    "xq_pu": "quadrature-axis reactance",
    "field_time_s": "field time constant",
    "governor_time_s": "governor time constant",
    "avr_gain_pu": "voltage regulator gain",
    "max_field_pu": "field voltage ceiling",
    "max_current_pu": "current limit",
    "reactive_gain_pu": "reactive current gain",
    "motor_share": "share of motors",
    "p_exponent": "voltage exponent of active power",
    "q_exponent": "voltage exponent of reactive power",
    "s_sc_max_mva": "short-circuit power",
    "rx_max": "R/X ratio",
    # Loads and tariffs
    "voll_per_mwh": "value of lost load",
    "outage_price_per_mwh": "price of curtailment in an outage",
    "shiftable_share": "shiftable share",
    "shift_price_per_mwh": "price of shifting",
    "critical": "critical",
    "island_price_per_mwh": "price of shedding in an island",
    "shed_whole": "shed only as a whole",
    "price_per_mwh": "import price",
    "export_price_per_mwh": "export price",
    "demand_charge_per_mw_month": "demand charge",
    "reactive_price_per_mvarh": "price of reactive energy",
    "free_reactive_share": "free reactive power",
    "max_import_mw": "import limit",
    "max_export_mw": "export limit",
    # Direct current
    "dc_share": "DC share",
    "dc": "DC by nature",
    "dc_vn_kv": "DC voltage",
    "dc_choice": "choice of AC or DC",
    "dc_group": "group of feeders",
    "dc_fixed_capex": "fixed cost of conversion to DC",
    "dc_converters": "number of converters",
    "dc_frequency_support": "frequency support through the link",
    "dc_r_ohm_per_km": "DC resistance",
    "dc_max_i_ka": "DC current limit",
    "dc_min_vm_pu": "lowest DC voltage",
    "dc_max_vm_pu": "highest DC voltage",
    # pandapower's own
    "in_service": "in service",
    "controllable": "dispatchable",
    "slack": "slack unit",
    "scaling": "scaling factor",
    "p_mw": "power",
    "max_p_mw": "highest power",
    "min_p_mw": "lowest power",
    "min_q_mvar": "lowest reactive power",
    "max_q_mvar": "highest reactive power",
    "sn_mva": "rating",
    "max_e_mwh": "energy capacity",
    "min_e_mwh": "lowest stored energy",
    "vm_pu": "voltage set-point",
    "min_vm_pu": "lowest voltage",
    "max_vm_pu": "highest voltage",
    "min_vm_pu_nminus1": "lowest voltage after an outage",
    "max_vm_pu_nminus1": "highest voltage after an outage",
    "max_loading_percent": "highest loading",
    "max_loading_percent_nminus1": "highest loading after an outage",
    # Heat, cooling and converters
    "bus": "bus",
    "kind": "kind",
    "type": "technology",
    "efficiency": "efficiency",
    "cop": "coefficient of performance",
    "cos_phi": "power factor",
    "interruptible": "interruptible",
    "carrier": "carrier",
    "from_bus": "from bus",
    "to_bus": "to bus",
    "length_km": "length",
    "loss_per_km": "heat loss",
    # Options
    "days": "modelled days",
    "clustering": "grouping of days",
    "day_quantile": "quantile that stands for a group of days",
    "link_storage": "stored energy is carried between representative days",
    "verify_year": "days are added until the whole year holds",
    "discount_rate": "discount rate",
    "horizon_years": "planning horizon",
    "build_years": "years in which to build",
    "year_step": "longest interval between modelled years",
    "load_growth": "load growth",
    "fuel_escalation": "escalation of fuel prices",
    "price_escalation": "escalation of grid prices",
    "co2_price_per_t": "CO2 price",
    "co2_weight": "weight of CO2 against cost",
    "capex_budget": "capital budget",
    "min_forming_share": "smallest grid-forming unit of free size",
    "min_forming_h": "energy reserve of grid-forming storage",
    "gap": "accepted gap to the least possible cost",
    "time_limit_s": "time limit",
    "flow": "power flow model",
    "method": "search method",
    "prediction_h": "look-ahead of each dispatch window",
    "control_h": "part of each dispatch window that is kept",
    "solver": "optimisation software",
}

# The arguments of requirements and scenarios, and the figures of results: words and unit.
_OTHERS = {
    "units": ("outages of units", ""),
    "branches": ("outages of lines and transformers", ""),
    "grid": ("outages of external grids", ""),
    "exclude": ("never failing", ""),
    "outages": ("failing together", ""),
    "response_s": ("response time", "s"),
    "hold_h": ("storage holds its response for", "h"),
    "sustain_h": ("outages last", "h"),
    "under_errors": ("also under forecast errors", ""),
    "switching": ("open switches may close", ""),
    "hours": ("duration", "h"),
    "outages_per_year": ("outages a year", ""),
    "fuel_l": ("fuel", "l"),
    "rocof_hz_per_s": ("rate of change of frequency", "Hz/s"),
    "nadir_hz": ("frequency nadir", "Hz"),
    "zenith_hz": ("frequency zenith", "Hz"),
    "steady_hz": ("steady-state deviation", "Hz"),
    "min_recovery_vm_pu": ("lowest voltage after recovery", "pu"),
    "max_recovery_vm_pu": ("highest voltage after recovery", "pu"),
    "max_recovery_loading_percent": ("highest loading after recovery", "%"),
    "fault_vm_pu": ("voltage during the fault", "pu"),
    "fault_s": ("fault duration", "s"),
    "open_after_s": ("delay until the connection opens", "s"),
    "duration_s": ("simulated time", "s"),
    "share": ("share", "share"),
    "storage_h": ("storage counts with what it can give for", "h"),
    "cvar_weight": ("weight of the most expensive outcomes (CVaR)", "share"),
    "cvar_level": ("CVaR level", "share"),
    "epsilon": ("accepted probability of breaking a limit", "share"),
    "epsilon_thermal": ("the same for loading", "share"),
    "epsilon_p": ("the same for active power", "share"),
    "epsilon_q": ("the same for reactive power", "share"),
    "distribution_free": ("errors of any distribution", ""),
    "budget": ("uncertainty budget", ""),
    "memory": ("earlier steps that the rules react to", ""),
    "exact": ("exact search for the worst case", ""),
    "t_per_year": ("CO2 limit", "t/year"),
    "t_per_mwh": ("CO2 limit", "t/MWh"),
    "probability": ("probability", "share"),
    "load": ("factor on loads", ""),
    "fuel_price": ("factor on fuel prices", ""),
    "grid_price": ("factor on grid prices", ""),
    "profiles": ("replaced profiles", ""),
    "scale": ("factors on profiles", ""),
    "annual_cost": ("annual cost", ""),
    "lcoe_per_mwh": ("LCOE", "money/MWh"),
    "renewable_share": ("renewable share", "share"),
    "co2_t": ("CO2", "t/year"),
    "unserved_mwh": ("unserved load", "MWh/year"),
    "abatement_per_t": ("abatement cost", "money/t"),
}

_UNITS = {
    column.name: column.unit
    for column in (*schema.COLUMNS, *schema.OWN_TABLE_COLUMNS, *schema.OPTIONS)
}
TERMS = {name: (words, _UNITS.get(name, "")) for name, words in _INPUTS.items()} | _OTHERS


def term(name: str) -> str:
    """The words for a column, an option, an argument of a requirement or a figure."""
    return TERMS[name][0] if name in TERMS else name.replace("_", " ")


def unit_of(name: str) -> str:
    """The unit in which the net and the result tables hold it, such as "money/MWh"."""
    return TERMS[name][1] if name in TERMS else ""


def table_noun(table: str) -> str:
    return ELEMENTS.get(table, table.replace("_", " "))


def cost_item(item: str) -> str:
    return COST_ITEMS.get(item, item.replace("_", " "))


def capitalised(words: str) -> str:
    """Unlike `str.capitalize`, this keeps abbreviations such as CO2."""
    return words[:1].upper() + words[1:]
