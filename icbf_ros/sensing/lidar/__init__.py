"""What a 2-D lidar tells from a place on a map."""
