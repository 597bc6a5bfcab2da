"""Files: nets, profile tables and the shipped cases."""
