# Markers on three sides of a room, and a forward camera. The robot is sent out of the open side.
/**:
  ros__parameters:
    sensor:
      measures: range_bearing
      range_std: 0.08
      bearing_std: 0.02
      offset: [0.1, 0.0, 0.4]
      field_of_view: 1.22       # rad; 70 degrees
      max_range: 5.0
      max_incidence: 1.2        # rad from a marker's `facing`
    robot:
      model: diff_drive
      max_speed: 0.8
      max_accel: 0.8
      max_yaw_rate: 1.2
      reaction_time: 0.15
    barrier:
      max_position_std: 0.2
      max_error: 0.8
    sim:
      start: [2.0, 2.0, 1.2]
      waypoints: [4.5, 4.0, 14.0, 3.0, 2.0, 2.0]
      duration: 42.0
      sensor_period: 0.1
      delay: 0.05
      lasting_share: 0.5
      odometry_scale_error: 0.02
      lag: 0.08
