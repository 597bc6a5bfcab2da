"""The mgplan command."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence

from ..study.errors import InfeasibleError, InputError, PlanError, PlanWarning
from .arguments import parser
from .terminal import ABORTED, BAD_INPUT, FAILED, INFEASIBLE, logged, tell


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), logged(getattr(arguments, "verbose", 0)):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", PlanWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return int(arguments.run(arguments))
    except PlanError as error:
        tell(f"error: {error}")
        codes = {InputError: BAD_INPUT, InfeasibleError: INFEASIBLE}
        return codes.get(type(error), FAILED)
    except OSError as error:
        tell(f"error: {error}")
        return FAILED
    except KeyboardInterrupt:
        tell("Aborted.")
        return ABORTED
