"""The adapter between a pandapower net and a study."""
