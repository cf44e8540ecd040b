"""Measurements in; a pose, its uncertainty and the Hessian out. Time is an argument."""
