"""Where the robot may go with the beacons as they stand, known before it drives."""
