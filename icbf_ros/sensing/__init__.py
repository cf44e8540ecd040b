"""What a beacon tells from a place: the sensor's model, and the Hessian with its derivatives."""
