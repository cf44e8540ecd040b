"""An occupancy map: its walls, and what they hide."""
