"""Checks on what users hand over, with messages that name the cause."""
