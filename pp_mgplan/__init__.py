"""Microgrid design for pandapower."""

from .analysis.year import Evaluation
from .io.nets import load_case, read_net
from .net.accept import accept_builds
from .net.create import (
    create_candidate_gens,
    create_candidate_sgens,
    create_candidate_storages,
    set_tariff,
)
from .net.create_lines import (
    create_candidate_lines,
    create_candidate_parallels,
    create_candidate_upgrades,
)
from .net.plan import Plan, read_plan
from .net.profiles import set_profiles
from .net.replay import create_controllers
from .net.state import net_at
from .planner import evaluate, run_plan, set_options
from .requirements.constraints import Constraints, Model
from .requirements.n1 import N1
from .solve.clock import Progress
from .study.errors import InfeasibleError, InputError, PlanError, PlanWarning, SolverError

__version__ = "0.1.0"

__all__ = [
    "N1",
    "Constraints",
    "Evaluation",
    "InfeasibleError",
    "InputError",
    "Model",
    "Plan",
    "PlanError",
    "PlanWarning",
    "Progress",
    "SolverError",
    "accept_builds",
    "create_candidate_gens",
    "create_candidate_lines",
    "create_candidate_parallels",
    "create_candidate_sgens",
    "create_candidate_storages",
    "create_candidate_upgrades",
    "create_controllers",
    "evaluate",
    "load_case",
    "net_at",
    "read_net",
    "read_plan",
    "run_plan",
    "set_options",
    "set_profiles",
    "set_tariff",
]
