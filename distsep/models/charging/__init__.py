"""Charging a fleet of vehicles under grid limits."""
