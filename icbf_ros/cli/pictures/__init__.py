"""The pictures that the commands draw. Only this folder needs matplotlib."""
