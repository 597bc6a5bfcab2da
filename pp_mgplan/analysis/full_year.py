"""`evaluate`: a planned design through the whole year, or through sampled forecast errors."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import overload

from threadpoolctl import threadpool_limits

from ..net.inputs.options import STORED
from ..net.inputs.rows import Net
from ..net.results.duration import loses_load
from ..net.results.plan import check_builds, stored_tables
from ..net.results.wording import plan_wording
from ..requirements.base import Requirement
from ..requirements.catalogue import from_stored
from ..run.job import Job, planned_with
from ..run.year_evaluation import Evaluation
from ..solve.progress import Reporter, reporting
from ..study.errors import InputError, Problem
from .monte_carlo import Risk, sample


@overload
def evaluate(
    net: Net,
    *,
    require: Sequence[Requirement] = ...,
    in_order: bool | None = ...,
    year: int | None = ...,
    executor: Executor | None = ...,
    progress: Reporter = ...,
) -> Evaluation: ...
@overload
def evaluate(
    net: Net,
    *,
    samples: int,
    seed: int = ...,
    outages: bool | None = ...,
    year: int | None = ...,
    executor: Executor | None = ...,
    progress: Reporter = ...,
) -> Risk: ...
def evaluate(
    net: Net,
    *,
    require: Sequence[Requirement] = STORED,
    in_order: bool | None = None,
    samples: int | None = None,
    seed: int | None = None,
    outages: bool | None = None,
    year: int | None = None,
    executor: Executor | None = None,
    progress: Reporter = None,
) -> Evaluation | Risk:
    """Test the builds of a plan at every step of the profiles, or under sampled forecast errors.

    By default, the builds are held fixed and every step is dispatched again and checked by AC power
    flow, with the options that the plan was made with. Annual limits are kept if they can be. With
    `samples`, the plan's own dispatch is put through Monte Carlo samples of the forecast errors
    instead.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a plan. It is not changed. Without `samples`, its loads, prices and
        profiles may differ from those that it was planned with.
    require : sequence of Requirement, optional
        The requirements to test. By default, those that the plan was made with. Not with `samples`.
    in_order : bool, optional
        True carries stored energy and commitment from day to day. False makes each day cyclic, as a
        representative day is. By default, as in the plan. Not with `samples`.
    samples : int, optional
        How many samples of the forecast errors to draw, at least 2. The net must describe them, by
        `set_uncertainty`, or the plan must have scenarios. By default none are drawn.
    seed : int, default 0
        The same seed gives the same samples. Only with `samples`.
    outages : bool, optional
        Whether every outage of the plan's `N1` and `Islanding` is tried at every step of every
        sample, which takes far longer. By default, those with ``under_errors=True`` are. Only with
        `samples`.
    year : int, optional
        For a plan over many years, the one modelled year to test, counted from 0. By default all
        are tested, but `samples` needs one.
    executor : concurrent.futures.Executor, optional
        Runs batches of days or samples in parallel. By default all runs in this process.
    progress : callable or bool, optional
        A function that takes each `Progress`, True to print each, or False for none. By default a
        terminal or a notebook shows one line.

    Returns
    -------
    Evaluation or Risk
        A `Risk` with `samples`, and else an `Evaluation`. A design that fails at some steps is a
        result, not an error.

    Raises
    ------
    InputError
        If the net holds no plan or is not valid, a build has been dropped or renumbered, or the
        arguments do not go together. With `samples`, also if the net has changed since it was
        planned, has converters or DC parts, or does not say what is uncertain.
    SolverError
        If the solver fails.
    """
    tables = stored_tables(net)
    check_builds(net, tables)
    of_samples = seed is not None or outages is not None
    if of_samples if samples is None else (require is not STORED or in_order is not None):
        cause = "seed goes with samples, as outages does, and require and in_order go without"
        raise InputError(Problem("evaluate", None, None, cause, "Make one call for each"))
    with reporting(progress) as tell, threadpool_limits(1, "blas"):
        if samples is not None:
            seed = 0 if seed is None else seed
            return sample(net, tables, samples, seed, executor, tell, year, outages)
        options, stored = planned_with(net, tables)
        require = from_stored(stored) if require is STORED else require
        found = Job(net, options, require, executor, tell).evaluate(tables, in_order, year)
    of_elements = tables["contingency"][tables["contingency"]["et"] != "island"]
    return replace(
        found,
        _wording=plan_wording(net, tables),
        _outages=len(of_elements),
        _losing_outages=int(loses_load(of_elements).sum()),
    )
