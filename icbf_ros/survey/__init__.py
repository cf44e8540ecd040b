"""Questions about a whole site, asked before the robot drives."""
