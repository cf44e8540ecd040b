"""How many beacons an area needs, and where: docs/placement.md."""
