"""Readers of captures, effort, stations and weather: MAPS exports and plain tables."""
