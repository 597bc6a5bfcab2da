"""The off-grid IEEE 13-node study of Chalil Madathil et al., section 4.1. See README.md."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_mgplan as mg

import common

PEAK_MW = 0.24
# Positive-sequence ohm per mile and amperes, from the feeder's line configurations.
KINDS = {"601": (0.19, 0.60, 730), "602": (0.59, 0.76, 340), "603": (1.12, 0.89, 230)}
KINDS |= {"606": (0.49, 0.41, 329), "607": (1.34, 0.51, 310)}
LINES = [  # from, to, feet, kind
    ("650", "632", 2000, "601"), ("632", "633", 500, "602"), ("633", "634", 100, "602"),
    ("632", "645", 500, "603"), ("645", "646", 300, "603"), ("632", "671", 2000, "601"),
    ("671", "680", 1000, "601"), ("671", "684", 300, "603"), ("684", "611", 300, "603"),
    ("684", "652", 800, "607"), ("671", "692", 100, "601"), ("692", "675", 500, "606"),
]  # fmt: skip
LOADS = {  # kW and kvar of the feeder; the distributed load is split between its ends
    "634": (400, 290), "645": (170, 125), "646": (230, 132), "652": (128, 86),
    "671": (1255, 718), "675": (843, 462), "611": (170, 80), "632": (100, 58),
}  # fmt: skip
PLACES = {
    "650": (2, 4), "632": (2, 3), "633": (3, 3), "634": (4, 3), "645": (1, 3), "646": (0, 3),
    "671": (2, 2), "680": (2, 1), "684": (1, 2), "611": (0, 2), "652": (1, 1), "692": (3, 2),
    "675": (4, 2),
}  # fmt: skip
CONTINUOUS = {  # fixed cost, cost per kW, and a, b, c of the running cost
    "C1": (100e3, 300, 10, 5, 2), "C2": (200e3, 250, 20, 10, 4), "C3": (250e3, 200, 30, 15, 8),
    "C4": (300e3, 150, 40, 20, 10), "C5": (350e3, 100, 50, 25, 5),
}  # fmt: skip
DISCRETE = {  # fixed cost, kW, and a, b, c
    "D1": (200e3, 250, 50, 25, 6), "D2": (100e3, 275, 40, 20, 5), "D3": (250e3, 300, 30, 15, 4),
    "D4": (300e3, 225, 20, 10, 3), "D5": (350e3, 200, 10, 5, 2),
}  # fmt: skip


def make(steps=96):
    net = pp.create_empty_network("IEEE 13-node feeder, off-grid and N-1 secure", 60)
    bus = {name: pp.create_bus(net, 4.16, name, geodata=place) for name, place in PLACES.items()}
    for kind, (r, x, amperes) in KINDS.items():
        data = {"r_ohm_per_km": r / 1.609, "x_ohm_per_km": x / 1.609, "max_i_ka": amperes / 1e3}
        pp.create_std_type(net, data | {"c_nf_per_km": 0}, kind)
    for start, end, feet, kind in LINES:
        pp.create_line(net, bus[start], bus[end], feet * 0.3048e-3, kind, f"{start}-{end}")
    share = PEAK_MW / sum(p for p, _ in LOADS.values())
    for name, (p, q) in LOADS.items():
        pp.create_load(net, bus[name], p * share, q * share, name=name, profile="demand")
    day = common.quarter_hours("h0_dyn")
    times = pd.date_range("2025-01-15", periods=96, freq="15min")
    first = min(int(np.argmax(day)), 96 - steps)
    mg.set_profiles(net, pd.DataFrame({"demand": day}, times).iloc[first : first + steps])

    for name, (fixed, per_kw, *running) in CONTINUOUS.items():
        for site in ("611", "652", "675"):
            offer = {"max_size_mw": 0.1, "fixed_capex": fixed, "capex_per_mw": 1e3 * per_kw}
            offer |= {"name": name, "exclusive_group": f"continuous at {site}"}
            if name == "C1":
                mg.create_candidate_storages(
                    net, bus[site], duration_h=1, lifetime_years=1, **offer
                )
            else:
                common.paper_gen(net, bus[site], running, 0.1, **offer)
    for name, (fixed, kw, *running) in DISCRETE.items():
        for site in ("645", "650", "652"):
            offer = {"size_mw": kw / 1e3, "fixed_capex": fixed, "capex_per_mw": 0, "name": name}
            common.paper_gen(
                net, bus[site], running, 0.25, exclusive_group=f"discrete at {site}", **offer
            )
    mg.create_candidate_parallels(net, net.line.index, fixed_capex=1000, lifetime_years=1)
    mg.create_candidate_lines(
        net,
        bus["611"],
        bus["646"],
        length_km=0.6,
        std_type="603",
        fixed_capex=1000,
        lifetime_years=1,
    )
    net.line["name"] = [
        f"{net.bus.name[a]}-{net.bus.name[b]}"
        for a, b in zip(net.line.from_bus, net.line.to_bus, strict=True)
    ]
    mg.set_options(net, days=None, discount_rate=0, require=[mg.N1()])
    return net


if __name__ == "__main__":
    common.save(make(), __file__)
