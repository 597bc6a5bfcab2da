"""Mixed-integer programs: stating them in Pyomo, keeping them as arrays, and solving them."""
