"""What is wrong and why, for the nodes, the commands and `Guard` alike."""
