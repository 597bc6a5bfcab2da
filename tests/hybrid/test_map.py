"""A net's own DC parts on the map and in the GIS layers, against plain runpp."""

import copy
import json

import geopandas
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_mgplan as mg

from helpers import CABLE, EMPTY, EXACT, NASTY, profiles

HOLDER = {"control_mode_ac": "q_mvar", "control_value_ac": 0, "control_mode_dc": "vm_pu"}
DC_BUSES = [5, 0, 2]  # unsorted, and two of these numbers are also those of AC buses


def point(x, y):
    return json.dumps({"type": "Point", "coordinates": [x, y]})


def depot(ac=True, dc=True):
    """Three AC buses, and behind a converter at the last a DC chain with chargers and PV."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 0.8, CABLE)
    pp.create_load(net, 1, 0.3)
    for k in DC_BUSES:
        pp.create_bus_dc(net, 1.5, index=k)
    pp.create_line_dc_from_parameters(net, 5, 0, 0.5, 0.2, 0.5, index=4, name=NASTY)
    pp.create_line_dc_from_parameters(net, 0, 2, 0.5, 0.2, 0.5, index=1)
    pp.create_load_dc(net, 2, 0.4, name="chargers")
    pp.create_load_dc(net, 0, -0.1, name="roof", index=1)
    net.load_dc["profile"] = ["demand", None]
    pp.create_vsc(net, 2, 5, 0.5, 4.0, 0.02, control_value_dc=1.0, **HOLDER)
    if ac:
        net.bus["geo"] = [point(7.81, 48.41), point(7.82, 48.412), point(7.83, 48.41)]
    if dc:
        net.bus_dc["geo"] = [point(7.83, 48.41), point(7.834, 48.406), point(7.828, 48.404)]
    profiles(net, demand=[0.2, 1.0])
    mg.set_tariff(net, price_per_mwh=100)
    return net


@pytest.fixture(scope="module")
def planned():
    net = depot()
    mg.run_plan(net, require=[mg.N1(units=False)], **EXACT)
    return net


def drawn(net, **arguments):
    figure = mg.plot_map(net, **arguments)
    return {trace.name: trace for trace in figure.data if trace.visible is not False}


def hover_texts(net):
    return [text for trace in mg.plot_map(net).data for text in trace.hovertext or ()]


def by_runpp(demand):
    net = depot()
    net.load_dc.loc[0, "scaling"] = demand
    pp.runpp(net, numba=False)
    return net.res_bus_dc.vm_pu[DC_BUSES].to_numpy(), net.res_line_dc.loading_percent[[4, 1]]


def test_colours_and_hover_texts_are_those_of_runpp(planned):
    (light, _), (heavy, loading) = by_runpp(0.2), by_runpp(1.0)
    traces, texts = drawn(planned), hover_texts(planned)
    assert list(traces["DC bus"].marker.color) == approx(heavy, abs=1e-4)
    assert list(drawn(planned, step=0)["DC bus"].marker.color) == approx(light, abs=1e-4)
    assert f"<b>DC bus 2, 1.5 kV</b><br>{heavy[2]:.3f} to {light[2]:.3f} pu" in texts
    assert f"<b>DC line 1</b><br>DC bus 0 to 2, 0.5 km<br>loading {loading[1]:.1f} %" in texts
    assert 25 < loading[4] < 50 < loading[1] < 75
    for name in ("loaded 25 to 50 %", "loaded 50 to 75 %"):
        assert traces[name].x.count(None) == 1
    (converter,) = traces["AC/DC converter"].hovertext
    assert converter.endswith("bus 2 to DC bus 5, holds 1 pu on DC")
    assert {"DC line", "DC load, 400\xa0kW", "DC generation, 100\xa0kW"} < set(traces)
    assert not any("<img" in text for text in texts)


@pytest.mark.parametrize(
    ("outage", "lost"),
    [
        (("line_dc", 1), ["DC bus 2"]),
        (("vsc", 0), ["DC bus 5", "DC bus 0", "DC bus 2"]),
        (("line", 1), ["bus 2", "DC bus 5", "DC bus 0", "DC bus 2"]),
    ],
)
def test_an_outage_shows_the_dc_buses_without_supply(planned, outage, lost):
    traces = drawn(planned, outage=outage, tiles=True)
    assert [text[3:].split(",")[0] for text in traces["without supply"].hovertext] == lost
    assert len(traces["failed"].lon) == 1


def test_the_menu_swaps_the_dc_buses_too(planned):
    figure = mg.plot_map(planned)
    place = [trace.name for trace in figure.data].index("DC bus")
    (button,) = (b for b in figure.layout.updatemenus[0].buttons if "DC line 1" in b.label)
    changes, places = button.args
    shades = changes["marker.color"][list(places).index(place)]
    assert shades[1] > 1 > figure.data[place].marker.color[1]  # only the PV is left


@pytest.mark.parametrize("seed", range(6))
def test_every_dc_part_has_a_place_of_its_own(seed):
    """Random DC trees, with coordinates on both sides, on one, on a few buses or on none."""
    rng, net = np.random.default_rng(seed), depot(ac=seed % 2, dc=seed % 3)
    for _ in range(rng.integers(1, 8)):
        near, new = rng.choice(net.bus_dc.index), pp.create_bus_dc(net, 1.5)
        pp.create_line_dc_from_parameters(net, near, new, 0.3, 0.2, 0.5)
    figure, traces = mg.plot_map(net), drawn(net)
    dots = [xy for t in figure.data if t.marker.cmin for xy in zip(t.x, t.y, strict=True)]
    assert len(set(dots)) == len(net.bus) + len(net.bus_dc)
    at = dict(zip(net.bus_dc.index, dots[len(net.bus) :], strict=True))
    ends = list(zip(traces["DC line"].x, traces["DC line"].y, strict=True))
    wanted = [{at[a], at[b]} for a, b in net.line_dc[["from_bus_dc", "to_bus_dc"]].to_numpy()]
    assert [{*ends[k : k + 2]} for k in range(0, len(ends), 3)] == wanted
    converter = traces["AC/DC converter"]
    assert (*converter.x, *converter.y) == approx(np.mean([dots[2], at[5]], axis=0), abs=0.02)


def test_a_transfer_is_described_with_the_sign_of_runpp():
    net = depot()
    pp.create_vsc(net, 1, 2, 0.5, 4, 0.02, **HOLDER | {"control_mode_dc": "p_mw"})
    net.vsc.loc[1, "control_value_dc"] = -0.2
    assert drawn(net)["AC/DC converter"].hovertext[1].endswith("gives 200\xa0kW to DC")
    pp.runpp(net, numba=False)
    assert net.res_vsc.p_mw[1] == approx(0.2, rel=0.01)  # taken from AC


def test_a_plan_without_the_table_of_dc_voltages_is_still_drawn(planned):
    del (net := copy.deepcopy(planned))["res_mg_bus_dc"]
    assert drawn(net)["DC bus"].hovertext[2] == "<b>DC bus 2, 1.5 kV</b>"
    assert "min_vm_pu" not in mg.to_geodataframes(net)["bus_dc"]


def test_the_layers_the_workbook_and_the_report(planned, tmp_path):
    heavy, loading = by_runpp(1.0)
    pp.to_excel(planned, saved := str(tmp_path / "net.xlsx"))
    mg.write_gis(net := mg.read_net(saved), path := tmp_path / "net.gpkg")
    bus, line, vsc, load = (
        geopandas.read_file(path, layer=name) for name in ("bus_dc", "line_dc", "vsc", "load_dc")
    )
    assert bus.set_index("bus_dc").min_vm_pu[DC_BUSES].tolist() == approx(heavy, abs=1e-5)
    line = line.set_index("element")
    assert line.max_loading_percent[[4, 1]].tolist() == approx(loading.tolist(), abs=1e-2)
    assert list(line.geometry[1].coords) == [(7.834, 48.406), (7.828, 48.404)]
    assert (vsc.geometry.x[0], *load.geometry.x) == (7.83, 7.828, 7.834)
    mg.write_results(net, tmp_path / "plan.xlsx")
    assert sorted(pd.read_excel(tmp_path / "plan.xlsx", "dc_buses").bus_dc) == [0, 2, 5]
    mg.write_report(net, tmp_path / "report.html")
    assert "<img src=x" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_missing_and_faulty_dc_coordinates_are_named():
    with pytest.warns(mg.PlanWarning, match="3 buses have no coordinates"):
        layers = mg.to_geodataframes(net := depot(dc=False))
    assert layers["line_dc"].geometry.isna().all() and layers["vsc"].geometry.notna().all()
    net.bus_dc.loc[2, "geo"] = "here"
    with pytest.raises(mg.InputError, match=r"bus_dc 2.*GeoJSON Point"):
        mg.plot_map(net)


def test_a_converted_feeder_is_not_taken_for_an_existing_part():
    net = depot()
    pp.create_line(net, 0, far := pp.create_bus(net, 20, geodata=(7.81, 48.4)), 1, CABLE)
    pp.create_load(net, far, 0.2, dc_share=1.0)
    mg.set_converters(net, capex_per_mw=1e4, efficiency=0.95)
    mg.create_candidate_dc_feeders(net, 2, dc_vn_kv=20, dc_choice="dc")
    mg.run_plan(net, **EXACT)
    assert len(net.bus_dc) == 5 and len(mg.to_geodataframes(net)["bus_dc"]) == 3
    traces = drawn(net, step=1)
    assert list(traces["DC bus"].marker.color) == approx(by_runpp(1.0)[0], abs=1e-4)
    assert (traces["DC feeder"].x.count(None), traces["DC line"].x.count(None)) == (1, 2)


def test_the_dc_voltages_are_the_extremes_of_all_years():
    net = depot()
    mg.run_plan(net, horizon_years=2, price_escalation=0.1, **EXACT)
    assert net.res_mg_bus_dc.bus_dc.tolist() == sorted(DC_BUSES)
    assert list(drawn(net)["DC bus"].marker.color) == approx(by_runpp(1.0)[0], abs=1e-4)
