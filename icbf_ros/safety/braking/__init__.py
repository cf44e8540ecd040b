"""The default lift: a barrier on the place where the robot would stop."""
