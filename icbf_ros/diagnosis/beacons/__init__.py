"""Why ranges and bearings do not fit."""
