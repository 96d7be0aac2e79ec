"""Errors, argument checks and machine resources: what every layer shares."""
