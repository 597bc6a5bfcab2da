"""The solver wrapper, the search for integers, and the loop."""
