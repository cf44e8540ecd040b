# Four ranging beacons that fade out at 7 m, a robot with no odometry, and a goal far outside.
/**:
  ros__parameters:
    sensor:
      measures: range
      range_std: 0.1
      fade_range: 7.0
    robot:
      model: double_integrator
      max_speed: 1.5
      max_accel: 1.0
    barrier:
      max_position_std: 0.25
    sim:
      start: [-2.0, -1.0, 0.0]
      waypoints: [19.0, 6.0]
      duration: 20.0
      odometry: false
