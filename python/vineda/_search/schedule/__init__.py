"""Schedules: which search follows which."""
