"""What a sensor tells from a place: one protocol, then a folder for each sensor."""
