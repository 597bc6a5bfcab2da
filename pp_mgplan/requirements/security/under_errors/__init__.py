"""Outages that are survived under the forecast errors too.

The requirement's own checks run again on normal operation as it is under some errors
(`stressed_operation`). Those errors are the worst for each limit after the outage (`worst_errors`).
`check` chooses them for each trial.
"""
