"""Power flow for many states at once."""
