"""Population trends from daily migration counts and breeding origins (Iles et al. 2025)."""
