"""The worst case of an LP over a budgeted uncertainty set, and its proof. Start at `max_min`."""
