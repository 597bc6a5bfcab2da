"""Exit codes, messages and progress."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..solve.clock import Progress

OK, NOT_VERIFIED, BAD_INPUT, INFEASIBLE, FAILED, ABORTED = 0, 1, 2, 3, 4, 130
_log = logging.getLogger("pp_mgplan")
_QUIET_S = 2.0  # a run shorter than this shows no progress


class ProgressLine:
    """One line rewritten in place on a terminal; elsewhere a new line every few seconds."""

    def __init__(self, quiet: bool) -> None:
        quiet = quiet or _log.isEnabledFor(logging.INFO)  # the log says more
        self._live = sys.stderr.isatty() and not quiet
        self._next = math.inf if quiet else _QUIET_S

    def __enter__(self) -> ProgressLine:
        return self

    def __call__(self, progress: Progress) -> None:
        if self._live:
            print(f"\r\x1b[K{progress}", end="", file=sys.stderr, flush=True)
        elif progress.seconds >= self._next:
            self._next = progress.seconds + _QUIET_S
            tell(str(progress))

    def __exit__(self, *_: object) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextmanager
def logged(verbosity: int) -> Iterator[None]:
    """Meanwhile the package's log goes to standard error."""
    handler, level = logging.StreamHandler(sys.stderr), _log.level
    if verbosity:
        _log.addHandler(handler)
        _log.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
    try:
        yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
