"""The public names. The package loads them when the first is used."""

from .analysis.finance import Finance, finance
from .analysis.full_year import evaluate
from .analysis.monte_carlo import Risk
from .analysis.simulate_islanding import Transient, simulate_islanding
from .analysis.stochastic_value import StochasticValue, stochastic_value
from .io.weather import profiles_from_weather
from .net.create.dc import create_candidate_dc_feeders, set_converters
from .net.create.lines import (
    create_candidate_lines,
    create_candidate_parallels,
    create_candidate_upgrades,
)
from .net.create.routes import create_candidate_routes
from .net.create.technologies import technologies, technology
from .net.create.thermal import (
    create_candidate_heat_pipes,
    create_candidate_thermal_converters,
    create_candidate_thermal_storages,
    create_cooling_load,
    create_heat_load,
    create_heat_pipe,
    create_thermal_converter,
    create_thermal_storage,
)
from .net.create.ties import suggest_lines
from .net.create.units import (
    create_candidate_gens,
    create_candidate_sgens,
    create_candidate_storages,
    set_tariff,
)
from .net.files.nets import load_case, read_net
from .net.inputs.profiles import set_profiles
from .net.inputs.uncertainty import set_uncertainty
from .net.replay import create_controllers
from .net.results.plan import Plan, read_plan
from .net.write.accept import accept_builds
from .net.write.state import net_at
from .planner import run_plan, set_options
from .report.charts import plot_convergence, plot_costs, plot_dispatch, plot_reserve, plot_voltages
from .report.feeders import plot_break_even
from .report.gis import to_geodataframes, write_gis
from .report.map import plot_map
from .report.page import write_report
from .report.pareto_chart import plot_pareto
from .report.resilience import plot_frequency, plot_survival
from .report.schedule import plot_years
from .report.sweep_chart import plot_sweep
from .report.thermal import plot_thermal
from .report.uncertainty import plot_risk
from .report.workbook import write_results
from .requirements.dynamics.frequency import FrequencyLimits
from .requirements.dynamics.ride_through import RideThrough
from .requirements.policy.emissions import EmissionCap, RenewableShare
from .requirements.policy.payback import PaybackLimit
from .requirements.policy.user_constraints import Constraints, Model
from .requirements.security.firm_capacity import FirmCapacity
from .requirements.security.islanding import Islanding
from .requirements.security.n1 import N1
from .requirements.security.thermal_n1 import ThermalN1
from .requirements.uncertainty.chance import ChanceConstraints
from .requirements.uncertainty.distributionally_robust import DistributionallyRobust
from .requirements.uncertainty.robust import Robust
from .requirements.uncertainty.stochastic import Stochastic
from .run.year_evaluation import Evaluation
from .solve.progress import Progress
from .studies.dc_break_even import dc_break_even
from .studies.flow_comparison import compare_flow_models
from .studies.pareto import pareto
from .studies.pyomo_export import to_pyomo
from .studies.sweep import sweep
from .study.errors import InfeasibleError, InputError, PlanError, PlanWarning, SolverError
from .study.scenarios import Scenario
from .version import __version__

__all__ = [
    "N1",
    "ChanceConstraints",
    "Constraints",
    "DistributionallyRobust",
    "EmissionCap",
    "Evaluation",
    "Finance",
    "FirmCapacity",
    "FrequencyLimits",
    "InfeasibleError",
    "InputError",
    "Islanding",
    "Model",
    "PaybackLimit",
    "Plan",
    "PlanError",
    "PlanWarning",
    "Progress",
    "RenewableShare",
    "RideThrough",
    "Risk",
    "Robust",
    "Scenario",
    "SolverError",
    "Stochastic",
    "StochasticValue",
    "ThermalN1",
    "Transient",
    "__version__",
    "accept_builds",
    "compare_flow_models",
    "create_candidate_dc_feeders",
    "create_candidate_gens",
    "create_candidate_heat_pipes",
    "create_candidate_lines",
    "create_candidate_parallels",
    "create_candidate_routes",
    "create_candidate_sgens",
    "create_candidate_storages",
    "create_candidate_thermal_converters",
    "create_candidate_thermal_storages",
    "create_candidate_upgrades",
    "create_controllers",
    "create_cooling_load",
    "create_heat_load",
    "create_heat_pipe",
    "create_thermal_converter",
    "create_thermal_storage",
    "dc_break_even",
    "evaluate",
    "finance",
    "load_case",
    "net_at",
    "pareto",
    "plot_break_even",
    "plot_convergence",
    "plot_costs",
    "plot_dispatch",
    "plot_frequency",
    "plot_map",
    "plot_pareto",
    "plot_reserve",
    "plot_risk",
    "plot_survival",
    "plot_sweep",
    "plot_thermal",
    "plot_voltages",
    "plot_years",
    "profiles_from_weather",
    "read_net",
    "read_plan",
    "run_plan",
    "set_converters",
    "set_options",
    "set_profiles",
    "set_tariff",
    "set_uncertainty",
    "simulate_islanding",
    "stochastic_value",
    "suggest_lines",
    "sweep",
    "technologies",
    "technology",
    "to_geodataframes",
    "to_pyomo",
    "write_gis",
    "write_report",
    "write_results",
]
