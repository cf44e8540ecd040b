"""Simulated robots and sensors, the goal controller and the closed loop."""
