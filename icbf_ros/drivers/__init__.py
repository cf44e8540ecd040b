"""From the messages of other people's drivers, live or in a bag, to readings and odometry."""
