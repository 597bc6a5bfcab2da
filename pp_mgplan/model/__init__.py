"""The optimisation model, one concern a file."""
