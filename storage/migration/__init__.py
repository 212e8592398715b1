"""Readers of daily migration counts, breeding origins, stations and stratum abundances."""
