"""The error budget: a barrier on the largest error between here and the nearest fix."""
