"""How many beacons an area needs, and where: docs/method.md."""
