import gc
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parent.parent / "docs"))  # the manual's scripts

# `make test` leaves these out, to stay well under ten minutes on two cores.
SLOW = (
    "test_all_methods_equal_enumeration_of_builds[1]",
    "test_a_process_pool_runs_days_outages_and_the_year",
    "test_the_year_a_replay_and_the_report",
    "test_a_whole_year[seasonal-committed]",
    "test_a_whole_year[wind-flexible]",
    "test_a_whole_year[pv-None]",
    "test_with_commitment_it_is_as_good_as_every_step_in_order[pv]",
    "test_with_commitment_it_is_as_good_as_every_step_in_order[wind]",
    "test_a_secure_network_holds_under_runpp_and_after_saving[False]",
    "test_a_dask_cluster_that_loses_a_worker",
    "test_the_command_on_two_processes_equals_a_serial_sweep",
    "test_the_year_finds_an_outage_that_the_days_miss_and_the_report_has_it",
    "test_ieee13_without_new_lines_cannot_secure_634",
    "test_all_methods_equal_enumeration_of_builds[2]",
    "test_lines_equal_enumeration_with_each_taken_out_by_hand[1]",
    "test_lines_equal_enumeration_with_each_taken_out_by_hand[2]",
    "test_every_step_passes_runpp[on-grid]",
    "test_plans_pass_runpp_and_security_is_never_cheaper[2]",
    "test_plans_pass_runpp_and_security_is_never_cheaper[3]",
    "test_ieee13_builds_what_the_paper_builds",
    "test_with_commitment_it_is_as_good_as_every_step_in_order[seasonal]",
    "test_a_power_flow_that_never_converges_is_no_evidence",
    "test_the_choice_equals_enumeration[0]",
    "test_rules_look_only_back_and_hold_at_sampled_vertices",
    "test_a_secure_network_holds_under_runpp_and_after_saving[True]",
    "test_lines_equal_enumeration_with_each_taken_out_by_hand[0]",
    "test_every_step_passes_runpp[off-grid]",
    "test_the_hull_closes_most_of_the_gap_and_never_passes_the_optimum",
    "test_numbering_order_base_size_and_currency_change_nothing[4-0.005-16000]",
    "test_annual_limits_are_met_and_checked_over_the_year[RenewableShare]",
    "test_transformers",
    "test_plans_pass_runpp_and_security_is_never_cheaper[1]",
    "test_workers_that_are_forked_after_a_solve_do_not_hang",
    "test_annual_limits_are_met_and_checked_over_the_year[EmissionCap]",
    "test_marginal_losses_steer_the_dispatch",
    "test_the_decorator_works_where_python_removes_docstrings",
    "test_redispatch_repairs_what_only_ac_rejects",
    "test_any_name_is_printed_on_any_console",
    "test_annual_limits_are_met_and_checked_over_the_year[Constraints]",
    "test_numbering_order_base_size_and_currency_change_nothing[8-50-16000]",
    "test_errors_the_whole_year_the_base_a_file_and_the_report",
    "test_nothing_is_lost_when_a_process_dies",
    "test_a_state_that_is_not_stable_is_insecure_and_is_planned_away",
    "test_the_layers_the_workbook_and_the_report",
    "test_alderney_under_a_carbon_cap",
    "test_droop_takes_over_the_import_and_the_pv_that_the_dip_trips",
    "test_a_battery_that_trips_whatever_its_size_gives_way_to_one_that_does_not",
    "test_more_weight_on_co2_gives_less_co2_at_a_higher_cost",
)
SLOW_FAMILIES = (
    "test_its_own_design_as_existing_assets_runs_no_cheaper",
    "test_lines_equal_enumeration_by_runpp",
    "test_the_plan_is_within_its_gap_of_enumeration",
    "test_it_equals_every_step_in_order",
    "test_it_comes_near_the_milp",
    "test_on_random_nets",
    "test_no_uncertainty_is_the_plain_plan_and_more_is_never_cheaper",
    "test_reserve_of_apparent_power_cuts_off_no_plan",
    "test_every_step_meets_every_limit",
    "test_another_solver_agrees_with_highs",
    "test_benders_equals_the_plain_model",
    "test_lazy_rows_and_staged_search_equal_everything_at_once",
    "test_example[",
    "test_each_treatment_with_outages_and_islanding",
    "test_the_verdict_is_saved_and_says_what_it_leaves_out",
    "test_controllers_replay_the_plan",
    "test_fuzz",
    "test_a_standby_engine_starts",
    "test_the_free_choice_is_the_cheaper_of_the_two_types",
    "test_the_sweep_of_line_costs_follows_the_paper",
    "test_a_long_run_with_commitment_comes_near_the_short_search",
    "test_chapter_2_on_one_bus_costs_what_its_equations_give",
    "test_a_case_is_what_its_script_makes",
    "test_a_page_prints_its_outputs",
    "test_the_built_site",
    "test_a_pair[",
    "test_each_number_changes_the_plan_as_it_changes_runpp",
    "test_with_each_feature_it_gives_the_plans_cost",
    "test_random_plants_survive_a_plain_simulation",
)
FAST = ("test_a_page_prints_its_outputs[README]",)


def pytest_collection_finish():
    """The libraries' objects never die, and looking at them again and again is slow."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def pytest_itemcollected(item):
    if item.name in SLOW or (item.name.startswith(SLOW_FAMILIES) and item.name not in FAST):
        item.add_marker(pytest.mark.slow)
