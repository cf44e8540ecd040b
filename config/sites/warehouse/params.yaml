# A hall with shelves and UWB anchors, and a door into a room that has none. The robot is sent
# through that door and then home. It goes in as far as its error budget allows.
/**:
  ros__parameters:
    sensor:
      measures: range
      range_std: 0.1
      fade_range: 14.0
      offset: [0.0, 0.0, 0.4]
    robot:
      model: diff_drive
      max_speed: 1.0
      max_accel: 1.0
      max_yaw_rate: 1.5
      reaction_time: 0.15
    barrier:
      max_position_std: 0.2
      max_error: 0.6
    sim:
      start: [7.5, 5.0, 0.0]
      waypoints: [15.0, 5.0, 21.0, 5.4, 14.5, 4.9, 7.5, 5.0]
      duration: 38.0
      sensor_period: 0.1
      delay: 0.05
      lasting_share: 0.6
      range_bias: 0.1
      dropout_share: 0.05
      obstructed_share: 0.03
      odometry_scale_error: 0.02
      lag: 0.08
