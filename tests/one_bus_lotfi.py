"""Chapter 2 of Lotfi's thesis as a linear program on one bus, written without pp_mgplan."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

PEAK_MW, CRITICAL, ETA, STORAGE_ETA, VOLL, GRID_MW = 8.5, 0.5, 0.7, 0.9, 10_000, 10
RECTIFIER, INVERTER, LINK = 4000, 6000, 6000  # a year, for each MW
ISLANDED_SHARE = 12 / 8760
# The largest size, and a year's cost for each MW or MWh. Identical gas units are summed.
SIZES = {
    "peaking": (10, 50e3), "base": (6, 70e3), "wind": (2, 132e3), "pv": (2, 133e3),
    "battery": (1, 60e3), "energy": (6, 30e3), "link": (None, LINK),
}  # fmt: skip
FLOWS = ("peaking", "base", "wind", "pv", "charge", "discharge", "stored", "bought", "sold")
IN_ISLAND = ("island_discharge", "shed")


def annual_cost(profiles, weight_h, share, dc, link=ETA):
    """Equations (2.1) to (2.17) for one type, on cyclic days. An outage may start in any hour.

    An export is divided by the link's efficiency. In (2.7) it would gain energy.
    """
    steps, price, demand = len(profiles), profiles.price.to_numpy(), profiles.demand.to_numpy()
    names, one = (*FLOWS, *IN_ISLAND), sparse.identity(steps)
    from_ac, from_dc = (ETA, 1) if dc else (1, ETA)
    converted = 1 - share if dc else share
    per_mw, link = 1 - converted + converted / ETA, link if dc else 1

    def rows(sizes=None, **flows):
        by_size = [np.broadcast_to((sizes or {}).get(name, 0.0), steps) for name in SIZES]
        by_flow = [flows.get(name, 0) for name in names]
        blocks = [k if sparse.issparse(k) else k * one for k in by_flow]
        return sparse.hstack([np.column_stack(by_size), *blocks])

    before = sparse.kron(sparse.identity(steps // 24), np.roll(np.eye(24), -1, axis=1))
    available = {"peaking": 1, "base": 1, "wind": profiles.wind, "pv": profiles.pv}
    gains = {"peaking": from_ac, "base": from_ac, "wind": from_ac, "pv": from_dc}
    exchange = {"bought": link, "sold": -1 / link}
    balance = rows(**gains, **exchange, discharge=from_dc, charge=-1 / from_dc)
    storage = rows(stored=one - before, charge=-1, discharge=1 / STORAGE_ETA)
    load = PEAK_MW * demand * per_mw
    limits = [rows({name: -limit}, **{name: 1}) for name, limit in available.items()]
    limits += [rows({"battery": -1}, **{k: 1}) for k in ("charge", "discharge", "island_discharge")]
    limits += [rows({"energy": -1}, stored=1), rows({"link": -1}, bought=dc, sold=dc)]
    limits += [rows(island_discharge=1 / STORAGE_ETA, stored=-before)]
    supply = {name: -gains[name] * limit for name, limit in available.items()}
    island = rows(supply, island_discharge=-from_dc, shed=-per_mw)
    firm = rows({"peaking": -1, "base": -1})
    capital = {name: cost for name, (_, cost) in SIZES.items()}
    for name in ("peaking", "base", "wind") if dc else ("pv", "battery"):
        capital[name] += RECTIFIER if dc else INVERTER
    prices = {"peaking": 90, "base": 70, "bought": price, "sold": -price}
    prices["shed"] = VOLL * ISLANDED_SHARE
    most = {"bought": GRID_MW, "sold": GRID_MW}
    found = linprog(
        np.hstack([[*capital.values()], *(prices.get(name, 0) * weight_h for name in names)]),
        sparse.vstack([*limits, island, firm]),
        np.r_[
            np.zeros(steps * len(limits)), -load, np.full(steps, -CRITICAL * PEAK_MW * demand.max())
        ],
        sparse.vstack([balance, storage]),
        np.r_[load, np.zeros(steps)],
        [(0, size) for size, _ in SIZES.values()]
        + [(0, most.get(name)) for name in names for _ in range(steps)],
    )
    return found.fun + (INVERTER if dc else RECTIFIER) * converted * PEAK_MW * demand.max()
