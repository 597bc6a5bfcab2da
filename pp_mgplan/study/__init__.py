"""Plain, frozen data that describes a study and its solution."""
