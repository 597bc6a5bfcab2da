"""Designs near a given one that whole commitment may favour.

With commitment relaxed, a fraction of an engine idles almost free of charge, so the relaxation
undervalues storage and small units. These moves try what it cannot see.
"""

from __future__ import annotations

from ..milp.amount import Amount
from ..model.master import Master
from ..study.arrays import Floats

Move = dict[int, float]  # design columns and the values to try


def neighbours(master: Master, x: Floats) -> list[Move]:
    """The most promising first."""
    upper, peak = master.program.upper, float(master.study.total_load_mw.max())

    def column(amount: Amount) -> int | None:
        return int(amount.columns[0]) if amount.parts else None

    stores: list[tuple[float, list[Move]]] = []
    more: list[Move] = []
    fewer: list[Move] = []
    for model in master.units:
        unit, sizing = model.unit, model.sizing
        count, size, energy = (column(a) for a in (sizing.count, sizing.size_mw, sizing.size_mwh))
        if unit.store and unit.sized and size is not None:
            moves = []
            for step in (0.25 * peak, 0.6 * peak):
                move = {size: min(x[size] + step, upper[size])}
                if unit.store.sized and energy is not None:
                    move[energy] = min(max(x[energy] + step, move[size]), upper[energy])
                moves.append(move | ({} if count is None else {count: 1}))
            stores.append((x[size], moves))
        elif count is not None and (unit.committed or unit.store or x[count] > 0.5):
            built = round(x[count])
            more += [{count: built + 1}] * bool(built < upper[count])
            fewer += [{count: built - 1}] * (built > 0)
    largest = sorted(stores, key=lambda store: -store[0])[:2]
    return [move for _, moves in largest for move in moves] + more + fewer
