"""Pictures, the HTML page and exports, from the result tables in a net."""
