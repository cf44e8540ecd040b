"""The one wiring, which the nodes, `Guard`, the replay and the simulator all run."""
