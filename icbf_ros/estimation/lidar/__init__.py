"""Matching scans to the map, and finding the robot on it."""
