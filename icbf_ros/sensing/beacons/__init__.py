"""What beacons tell from a place: their model, line of sight, and the Hessian."""
