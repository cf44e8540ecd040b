"""What the kernel asks before it lets the robot move. No check keeps any state."""
