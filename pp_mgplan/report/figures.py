"""Numbers as a reader expects them."""

from __future__ import annotations

import math

NONE, NBSP = "\N{EN DASH}", "\N{NO-BREAK SPACE}"


def number(value: float, digits: int = 3) -> str:
    """Whole with separators if large, and else to `digits` significant ones."""
    if not math.isfinite(value):
        return NONE
    if abs(value) < 1e-7:
        return "0"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def short(value: float) -> str:
    for size, ending in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{number(value / size)}{NBSP}{ending}"
    return number(value)


def percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:.{decimals}f}{NBSP}%" if math.isfinite(share) else NONE


def power(mw: float, ending: str = "") -> str:
    """In kW below 1 MW; `ending` "h" makes it an energy."""
    if not math.isfinite(mw):
        return NONE
    value, unit = (1e3 * mw, "kW") if abs(mw) < 0.9995 else (mw, "MW")
    return f"{number(value)}{NBSP}{unit}{ending}"


def size(size_mw: float, size_mwh: float) -> str:
    return power(size_mw) + f" / {power(size_mwh, 'h')}" * math.isfinite(size_mwh)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("es" if noun.endswith(("s", "h")) else "s") * (count != 1)


def listing(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
