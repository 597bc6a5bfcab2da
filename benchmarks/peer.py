"""The same studies in PyPSA: lossless, with angles and line ratings, but no voltages."""

import logging

import numpy as np
import pandas as pd
import pypsa

RATE = 0.06


def _annuity(row):
    return RATE / (1 - (1 + RATE) ** -row.lifetime_years)


def solve(net, time_limit_s):
    """The annual cost, or None if HiGHS is not done in time."""
    logging.disable(logging.WARNING)
    table, grid = net.mg_profile, pypsa.Network()
    grid.set_snapshots(table.index)
    grid.snapshot_weightings["objective"] = 8760 / len(table)
    grid.add("Bus", net.bus.index.astype(str), v_nom=net.bus.vn_kv.to_numpy())
    for bus, p_mw in (net.load.p_mw * net.load.scaling).groupby(net.load.bus).sum().items():
        grid.add("Load", f"load {bus}", bus=str(bus), p_set=p_mw * table.demand)
    _add_branches(grid, net)
    _add_sources(grid, net, table)
    options = {"output_flag": False, "time_limit": float(time_limit_s)}
    _, condition = grid.optimize(
        solver_name="highs",
        solver_options=options,
        io_api="direct",
        include_objective_constant=False,
    )
    return grid.objective if condition == "optimal" else None


def _add_branches(grid, net):
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    for row in net.line.drop(opened.unique()).itertuples():
        rating = np.sqrt(3) * net.bus.vn_kv[row.from_bus] * row.max_i_ka
        ends = {"bus0": str(row.from_bus), "bus1": str(row.to_bus)}
        grid.add(
            "Line", f"line {row.Index}", x=row.x_ohm_per_km * row.length_km, s_nom=rating, **ends
        )
    for row in net.trafo.itertuples():
        ends = {"bus0": str(row.hv_bus), "bus1": str(row.lv_bus)}
        grid.add(
            "Transformer", f"trafo {row.Index}", x=row.vk_percent / 100, s_nom=row.sn_mva, **ends
        )


def _add_sources(grid, net, table):
    for row in net.ext_grid.itertuples():
        bus = str(row.bus)
        grid.add("Generator", "import", bus=bus, p_nom=1e3, marginal_cost=table[row.price_per_mwh])
        selling = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": row.export_price_per_mwh}
        grid.add("Generator", "export", bus=bus, p_nom=1e3, **selling)
    for et in ("gen", "sgen", "storage"):
        for row in net[et].itertuples():
            capex = row.capex_per_mw + (
                row.capex_per_mwh * row.duration_h if et == "storage" else 0
            )
            sized = {"p_nom_extendable": True, "p_nom_max": row.max_size_mw}
            sized |= {"bus": str(row.bus), "capital_cost": capex * _annuity(row)}
            if et == "storage":
                grid.add(
                    "StorageUnit", f"{et} {row.Index}", max_hours=row.duration_h,
                    efficiency_store=row.charge_efficiency, cyclic_state_of_charge=True,
                    efficiency_dispatch=row.discharge_efficiency, **sized,
                )  # fmt: skip
            else:
                share = table[row.profile] if et == "sgen" else pd.Series(1.0, table.index)
                grid.add(
                    "Generator",
                    f"{et} {row.Index}",
                    p_max_pu=share,
                    marginal_cost=row.cost_per_mwh,
                    **sized,
                )
