"""Plan a shipped case, then replay its first day through pandapower's time series."""

from pandapower.timeseries import OutputWriter, run_timeseries

import pp_mgplan as mg

net = mg.load_case("cigre_mv")
print(mg.run_plan(net, days=4))

mg.create_controllers(net)
writer = OutputWriter(net, range(24), output_path=None, log_variables=[("res_bus", "vm_pu")])
run_timeseries(net, range(24), verbose=False, numba=False)
print("Lowest voltage by hour:", writer.output["res_bus.vm_pu"].min(axis=1).round(3).tolist())
