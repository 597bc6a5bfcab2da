"""What each variable and constraint that a requirement adds means, by its name in `to_pyomo`."""

MEANINGS: dict[str, str] = {
    # Limits of units.
    "apparent_power_adequacy": (
        "The sources of a zone can give its load's complex power along one direction."
    ),
    # FirmCapacity.
    "firm_storage_mw": "The power with which a storage unit counts as firm capacity.",
    "firm_storage_limit": (
        "A storage unit's firm power is within its rating, and lasts for storage_h."
    ),
    "firm_capacity": "Firm capacity is at least the required share of the peak load.",
    "firm_peak_load_mw": "The peak load, with the thermal converters that are not interruptible.",
    "firm_peak_load_definition": (
        "The peak load is at least the load of each step, with thermal converters."
    ),
    "firm_capacity_with_thermal": (
        "Firm capacity is at least the required share of firm_peak_load_mw."
    ),
    # PaybackLimit.
    "invests": "It is 1 if any capital is spent.",
    "invests_definition": "It sets invests to 1 if any capital is spent.",
    "payback": "The savings against the net with nothing built repay the capital in time.",
    # ThermalN1.
    "outage_intake_mw": "What a thermal converter takes in during a thermal outage.",
    "outage_sent_mw": "The heat that enters a pipe at from_bus during a thermal outage.",
    "outage_sent_back_mw": "The heat that enters a pipe at to_bus during a thermal outage.",
    "outage_charge_mw": "The charging of a tank during a thermal outage.",
    "outage_discharge_mw": "The discharging of a tank during a thermal outage.",
    "outage_thermal_size": "A converter, tank or pipe keeps its rating during a thermal outage.",
    "outage_tank_mwh": "The usable energy in a tank during a thermal outage.",
    "outage_tank_limit": "A tank holds no more than its size during a thermal outage.",
    "outage_tank_lacking_mw": "What an empty tank lacks for its own losses. It counts as lost.",
    "outage_tank_balance": "The energy balance of a tank during a thermal outage.",
    "outage_recovered_mw": "The generators' heat that is used at a bus during a thermal outage.",
    "outage_recovered_limit": "No more heat is used than the generators at the bus give.",
    "outage_unserved_mw": "The part of a thermal load that is not served during a thermal outage.",
    "outage_thermal_balance": "The balance of heat or cold at a bus during a thermal outage.",
    "outage_intake_as_planned": "A converter takes no more electricity than in normal operation.",
    "outage_intake_definition": "A converter takes the electricity that the network serves to it.",
    "outage_load_cut": "It is 1 if electric load is shed after the outage of an engine.",
    "outage_intake_unless_cut": "No converter takes electricity while electric load is shed.",
    "outage_excess_shed_mw": "Electric load that is shed to run a converter. It is held at zero.",
    "outage_electric_load_first": "Electric load is not shed to run a thermal converter.",
    "thermal_lost_mwh": "The critical heat and cooling that a given design loses in an outage.",
    "thermal_critical_load": "Critical heat and cooling are served through a thermal outage.",
    # N1: reserve.
    "offered_load_share": "The share of a load that is paid to be curtailed after any outage.",
    "lost_load_mw": (
        "The load that an area loses after an outage, bounded by the least that any design loses."
    ),
    "switch_closed": "It is 1 if a normally open switch closes after an outage.",
    "emergency_capacity_mw": "The most that a unit can give after an outage.",
    "emergency_capacity_limit": (
        "A unit's emergency capacity is within its rating, its ramp and its stored energy."
    ),
    "contingency_reserve": (
        "After an outage, the sources left in a part of the network can cover its load and losses."
    ),
    "contingency_grid_forming": (
        "After an outage, a part of the network without a grid has a grid-forming unit online."
    ),
    "contingency_apparent_reserve": (
        "After an outage, the sources left in a part can give its complex load along one direction."
    ),
    "spare_capacity_cut": (
        "A zone has enough units online to lose one; this tightens the LP relaxation."
    ),
    "spare_grid_forming_cut": (
        "A zone has enough grid-forming units online to lose one; this tightens the LP relaxation."
    ),
    # N1: the loss of one unit of a group of identical units.
    "any_built": "It is 1 if at least one unit of a group is built.",
    "any_built_definition": "It ties any_built to the number of units built.",
    "any_online": "It is 1 if at least one unit of a group is online.",
    "any_online_lower": "It sets any_online to 1 if a unit of the group is online.",
    "any_online_upper": "It sets any_online to 0 if no unit of the group is online.",
    "others_online_limit": (
        "Apart from the unit that fails, no more units are online than are built."
    ),
    "output_of_each_mw": "The output of each unit that is online in a group.",
    "output_of_each_limit": "One unit gives no more than its whole group.",
    "online_digit": "One binary digit of the number of units online.",
    "online_digit_sum": "The binary digits add up to the number of units online.",
    "digit_output_mw": "The product of a binary digit and the output of each unit.",
    "digit_output_if_set": "The product of a digit and each unit's output is 0 if the digit is 0.",
    "digit_output_upper": (
        "The product of a digit and each unit's output is at most the output of each unit."
    ),
    "digit_output_lower": (
        "The product of a digit and each unit's output is at least the output of each unit if the "
        "digit is 1."
    ),
    "digit_output_sum": (
        "The products, weighted by their digits' values, add up to the group's output."
    ),
    # N1: post-contingency states.
    "emergency_output_mw": "A unit's output, or a storage unit's discharge, after an outage.",
    "emergency_output_limit": (
        "The output after an outage is within the unit's capacity, ramp and stored energy."
    ),
    "emergency_charge_mw": "The power with which a storage unit charges after an outage.",
    "emergency_charge_limit": (
        "Charging after an outage is within the unit's rating, ramp and free energy capacity."
    ),
    "response_up_mw": "How far a unit raises its output after an outage.",
    "response_down_mw": "How far a unit lowers its output after an outage.",
    "response_definition": "The output after an outage is the output before it plus the response.",
    "response_ramp_down": (
        "A unit lowers its output no faster than its ramp, unless it is de-energised."
    ),
    "shed_beyond_offer_share": (
        "The share of a load that is shed after an outage beyond what was offered."
    ),
    "shed_share_within_offer": (
        "The share of a load that is shed is at most the share offered plus that beyond it."
    ),
    "flexible_shortfall_mw": "The demand of a flexible load that is not served after an outage.",
    "flexible_shortfall_definition": (
        "The shortfall of a flexible load is its demand less what it is served."
    ),
    "lost_load_definition": "An area's lost load is at least what it sheds beyond the offers.",
    # N1 with sustain_h.
    "sustained_lost_load_mwh": (
        "The energy lost in a sustained outage from one step, bounded by the least that any design "
        "loses."
    ),
    "sustained_lost_load_definition": (
        "The lost energy is at least what is shed beyond the offers through the outage."
    ),
    "shed_beyond_offer_mw": (
        "The power of a load that is shed in a sustained outage beyond what was offered."
    ),
    "shed_within_offer": "The power that is shed is at most the power offered plus that beyond it.",
    # Islanding; a sustained outage has the same variables and constraints for its units.
    "island_output_mw": "A generator's output during a lasting outage.",
    "island_output_limit": (
        "A generator gives no more than is available of the capacity that can run."
    ),
    "island_discharge_mw": (
        "The power with which a storage unit discharges during a lasting outage."
    ),
    "island_discharge_limit": "Discharge during a lasting outage is within the unit's rating.",
    "island_charge_mw": "The power with which a storage unit charges during a lasting outage.",
    "island_charge_limit": "Charging during a lasting outage is within the unit's rating.",
    "island_usable_energy_mwh": (
        "The stored energy above the minimum, at the end of a state of the outage."
    ),
    "island_energy_limit": (
        "The stored energy during a lasting outage is within the unit's capacity."
    ),
    "island_energy_balance": (
        "The stored energy follows from the state before, charging, discharge and losses."
    ),
    "island_ramp": (
        "A unit keeps its ramp from the output before the outage on, unless it is de-energised."
    ),
    "island_daily_energy": (
        "A unit's energy of a day, before and during the outage, is within max_mwh_per_day."
    ),
    "island_running": "The number of a group's engines that run during the outage.",
    "island_running_limit": "No more engines run than are available.",
    "island_capacity_mw": "The capacity of the engines that run.",
    "island_capacity_limit": "The capacity that runs is at most the capacity that is available.",
    "island_capacity_if_running": (
        "The capacity that runs is at most the number running times their size."
    ),
    "island_forming_strength": "The grid-forming strength of the engines that run.",
    "island_forming_limit": (
        "The grid-forming strength that runs is at most that of the engines that are available."
    ),
    "island_forming_if_running": (
        "The grid-forming strength that runs is at most the number of engines that run."
    ),
    "island_intake_mw": "The power from which an engine's fuel is counted during the outage.",
    "island_intake_curve": "An engine's intake is at least each piece of its fuel curve.",
    "island_fuel_stock": "The engines burn no more fuel in one outage than is in stock.",
    "island_moved_in_mw": "Shiftable load that is moved to this state of an island.",
    "island_moved_out_mw": "Shiftable load that is moved away from this state of an island.",
    "island_moved_in_limit": "A load in an island stays below the upper limit of its shifting.",
    "island_moved_out_limit": "A load in an island stays above the part that cannot shift.",
    "island_put_off_limit": "What an island puts off can be served later on the same day.",
    "island_brought_forward_limit": (
        "What an island brings forward is taken from later steps of the same day."
    ),
    "island_load_off": "It is 1 if the part of a flexible load that cannot shift is switched off.",
    "island_shed_if_off": "The firm part of a flexible load is shed in full if it is switched off.",
    "island_served_if_on": (
        "The firm part of a flexible load is served in full if it is not switched off."
    ),
    "island_critical_load": "No critical load is shed in an island that starts at one step.",
    "island_penalty": (
        "The penalty, in money, for the load shed in an island that starts at one step."
    ),
    "island_penalty_definition": "An island's penalty is at least the energy shed times its price.",
    "worst_island_penalty": (
        "The highest penalty of any island, in money, which is part of the annual cost."
    ),
    "worst_island_penalty_definition": "The highest penalty is at least that of each island.",
    # FrequencyLimits.
    "tripped_inflow_mw": "The power that reaches an island over the branches that trip.",
    "tripped_inflow_definition": (
        "That inflow is the net injection on one side of the cut, corrected for the losses."
    ),
    "link_power_lost_mw": "The power that a link loses with one of its several converters.",
    "link_power_lost_definition": "It is at least what the other converters cannot take over.",
    "island_formed": "Whether a part that a trip separates has a grid-forming unit online.",
    "island_formed_definition": "It is 1 where any grid-forming unit of that part is online.",
    "former_present": "Whether a grid-forming unit, or any of its group, is online.",
    "former_present_definition": "It is 1 where the unit has any capacity online.",
    "dc_part_mw": "A unit's capacity or power if its feeder is DC, else 0.",
    "dc_part_if_dc": "McCormick envelope: the DC part is 0 on AC.",
    "dc_part_upper": "McCormick envelope: the DC part is at most the whole.",
    "dc_part_lower": "McCormick envelope: the DC part is the whole on DC.",
    "rocof_limit": (
        "The power lost in an event is at most what the inertia online allows for the limit on "
        "RoCoF."
    ),
    "steady_frequency_limit": (
        "The power lost in an event is at most what damping and droop take over within the limit."
    ),
    "nadir_cut": (
        "The power lost in an event is at most a tangent of the loss that the nadir limit allows."
    ),
    "tightened_exchange_limit": (
        'The exchange with the grids is within the bound that method="tightening" found.'
    ),
    "virtual_inertia_mw": (
        "The power that a unit's virtual inertia gives in one direction at the RoCoF limit."
    ),
    "virtual_inertia_by_gain": (
        "A unit's inertial response is at most what the unit's virtual inertia gives at the limit."
    ),
    "virtual_inertia_by_headroom": "A unit's inertial response is within the unit's headroom.",
    "droop_response_mw": (
        "The power that a unit's controller gives in one direction at the steady-state limit."
    ),
    "droop_response_by_gain": (
        "A unit's droop response is at most the unit's gain times the deviation that is allowed."
    ),
    "droop_response_by_headroom": "A unit's droop response is within the unit's headroom.",
    "frequency_headroom_mw": (
        "How far a storage unit can move in one direction to support the frequency."
    ),
    "frequency_headroom_limit": (
        "The headroom for frequency support is within the unit's rating and its stored energy."
    ),
    # RideThrough.
    "ride_through_grid_forming": "A grid-forming unit is online to form the island.",
    "ride_through_energy_reserve": (
        "A storage unit can discharge and charge at its full rating for a minute."
    ),
    "takeover_mw": (
        "The part of the lost exchange that a unit's droop takes over, in one direction."
    ),
    "takeover_by_gain": "A unit takes over at most its gain times the deviation that is allowed.",
    "takeover_by_headroom": "A unit takes over no more than its headroom.",
    "ride_through_takeover": (
        "Damping and droop can take over the exchange within the steady-state limit."
    ),
    "ride_through_drift": (
        "Damping and droop can also take over the units that tripped in the simulation, and the "
        "load that the island's voltage added."
    ),
    "ride_through_cut": (
        "A simulated measure of frequency, voltage, loading or stability, or a converter's "
        "ride-through envelope, linearised, keeps its limit."
    ),
    # Stochastic.
    "value_at_risk": "The annual operating cost at the quantile cvar_level, in money.",
    "cost_above_value_at_risk": (
        "One period's part of its scenario's cost above the value at risk, in money."
    ),
    "cvar_scenario_cost": (
        "A scenario's operating cost is at most the value at risk plus its cost above it."
    ),
    # ChanceConstraints and DistributionallyRobust.
    "error_reserve_mw": (
        "The active power that a unit or grid holds each way for its share of the errors."
    ),
    "error_reserve_mvar": (
        "The reactive power that a unit or grid holds each way for its share of the errors."
    ),
    "following_capacity_mw": (
        "The part of a renewable's capacity whose output follows its own forecast error."
    ),
    "following_capacity_limit": (
        "The capacity that follows an error is at most the capacity online."
    ),
    "headroom_up": "A unit can raise its output as far as forecast errors ask.",
    "headroom_down": "A unit can lower its output as far as forecast errors ask.",
    "reactive_headroom_up": "A unit can raise its reactive power by its reserve.",
    "reactive_headroom_down": "A unit can lower its reactive power by its reserve.",
    "power_factor_headroom": "A unit keeps its power factor limit when it uses its reserves.",
    "energy_headroom_below": (
        "A storage unit holds the energy that forecast errors may draw from it."
    ),
    "energy_headroom_above": (
        "A storage unit has free capacity for the energy that forecast errors may add."
    ),
    "forecast_error_cut": (
        "An imbalance, voltage, current or output, linearised, keeps its limit at the worst errors."
    ),
    # ChanceConstraints.
    "ramp_margin_mw": "The part of a unit's ramp that is kept free for forecast errors.",
    "ramp_margin_limit": "The margin on a ramp covers the reserves of both its steps.",
    "reserve_energy_mwh": "The energy of a unit's reserve since the errors last changed.",
    "reserve_energy_sum": (
        "The reserve energy is at least that of the step before plus this step's reserve."
    ),
    "energy_deviation_mwh": (
        "How far the day's errors may have moved a unit's energy from its plan."
    ),
    "energy_deviation_tangent": (
        "The deviation is at least a tangent of the root of the sum of squares of the reserve "
        "energies."
    ),
    "round_trip_loss_mwh": (
        "The energy that a storage unit has lost so far in the day by responding to errors."
    ),
    "round_trip_loss_sum": (
        "The round-trip loss so far is at least that of the step before plus this step's."
    ),
    # DistributionallyRobust.
    "rule_up_mw": "The positive part of a decision rule's coefficient, for each unit of one error.",
    "rule_down_mw": (
        "The negative part of a decision rule's coefficient, for each unit of one error."
    ),
    "rule_balance": "The decision rules of a zone add up to what an error adds to its net load.",
    "coefficient_plus": (
        "The positive part of an error's coefficient in stored energy or in a cost."
    ),
    "coefficient_minus": (
        "The negative part of an error's coefficient in stored energy or in a cost."
    ),
    "coefficient_split": "The positive part less the negative part is the coefficient.",
    "budget_dual": (
        "The dual variable of the budget of uncertainty, in a limit or cost of a unit or grid."
    ),
    "interval_dual": (
        "The dual variable of one error's interval, in a limit or cost of a unit or grid."
    ),
    "dual_feasibility": "The two dual variables together cover the most that one error can add.",
    "cut_budget_dual": (
        "The dual variable of the budget of uncertainty, in a cut on a voltage or current."
    ),
    "cut_interval_dual": (
        "The dual variable of one error's interval, in a cut on a voltage or current."
    ),
    "cut_dual_feasibility": (
        "The two dual variables of a cut together cover each end of one error's interval."
    ),
    "energy_drawn_mwh": (
        "The most energy that the day's errors have drawn from a storage unit so far."
    ),
    "energy_drawn_sum": (
        "The energy drawn so far is at least that of the step before plus what this step draws."
    ),
    "energy_added_mwh": (
        "The most energy that the day's errors have added to a storage unit so far."
    ),
    "energy_added_sum": (
        "The energy added so far is at least that of the step before plus what this step adds."
    ),
    "cost_plane_plus_mw": (
        "The positive part of the gradient of a plane above a piecewise linear cost."
    ),
    "cost_plane_minus_mw": (
        "The negative part of the gradient of a plane above a piecewise linear cost."
    ),
    "worst_mean_cost_at_forecast": "The worst expected cost is at least the cost at the forecast.",
    "worst_mean_cost_piece": (
        "The plane of the worst expected cost lies above one piece of the cost, for all errors."
    ),
    # Robust.
    "kept_charge_mwh": "The usable energy that a storage unit keeps in every realisation.",
    "kept_free_mwh": "The room for more energy that a storage unit keeps in every realisation.",
    "kept_charge_limit": "A realisation leaves the charge on which outages count.",
    "kept_free_limit": "A realisation leaves the room for energy on which outages count.",
    "worst_case_extra_cost": (
        "What a period's most expensive realisation adds to the annual cost, in money."
    ),
    "worst_case_cost_bound": (
        "A period's extra cost is at least what one realisation costs above the forecast."
    ),
    "worst_step_adequacy": (
        "A zone's capacity online covers its load when all errors of a step are at their worst."
    ),
    # Robust: only in its subproblem, and never in the master.
    "error_below_top": "How far an uncertain power is below the top of its interval.",
    "shed_within_realised_load": "No more of a load is shed than the realisation leaves of it.",
    "realised_availability": "A unit gives no more than is available in the realisation.",
    # EmissionCap and RenewableShare.
    "emission_cap": "The CO2 of a year is at most t_per_year.",
    "emission_intensity_cap": "The CO2 of a year is at most t_per_mwh times the energy served.",
    "renewable_share": (
        "Imports and conventional generation give at most 1 - share of a year's electric load."
    ),
    "renewable_share_without_waste": (
        "The renewable share holds even without the electricity that wasted heat would take."
    ),
    # Constraints; a component `cap` of the user's block is called `user_cap`.
    "user_check": "A relation that the user's check function gave, and that a trial violated.",
}
