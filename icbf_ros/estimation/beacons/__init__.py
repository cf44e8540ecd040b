"""Ranges and bearings: which to believe, where they put the robot, and how they update a track."""
