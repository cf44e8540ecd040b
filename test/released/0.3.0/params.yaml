/**:
  ros__parameters:
    autostart: true
    enable_stamped_cmd_vel: false
    command_timeout: 0.5
    estimate_timeout: 0.3
    stop_pub_timeout: 2.0
    lock_wait: 4.0
    sensor:
      measures: range
      range_std: 0.1
      bearing_std: 0.03
      fade_range: .inf
      bearing_frame: body
      offset:
      - 0.0
      - 0.0
      - 0.0
      range_scale: 1.0
      range_bias: 0.0
      latency: 0.0
      yaw: 0.0
      max_range: .inf
    lidar:
      max_range: 3.5
      topic: scan
      offset:
      - 0.1
      - 0.0
      latency: 0.0
    walls:
      furniture: 0.0
    odometry:
      position_noise: 0.025
      yaw_noise: 0.03
      timeout: 0.5
      latency: 0.0
    estimator:
      method: auto
      window: 1.0
      accel_noise: 0.4
      gate: 4.0
      beacon_timeout: 0.35
      publish_tf: true
      transform_tolerance: 1.0
      correct_localizer: false
    robot:
      model: diff_drive
      max_speed: 1.0
      max_accel: 1.0
      max_yaw_rate: 1.5
      radius: 0.2
      reaction_time: 0.15
    barrier:
      mode: localize
      method: analytic
      lift: braking
      max_position_std: 0.3
      keep_out: 0.15
      recover_speed: 0.25
      max_error: 0.5
      coast_time: 0.0
      retreat_distance: 0.0
      pose_type: PoseWithCovarianceStamped
    frames:
      map: map
      odom: odom
      base: base_link
    nav2:
      cancel_after: .inf
    sim:
      start:
      - 3.0
      - 0.0
      - 0.0
      start_velocity:
      - 0.0
      - 0.0
      waypoints:
      - 38.0
      - 0.0
      - 3.0
      - 0.0
      duration: 1.5
      dt: 0.02
      noise: true
      seed: 0
      delay: 0.03
      sensor_period: 0.0
      odometry: true
      tell_start: true
      lasting_share: 0.0
      range_bias: 0.0
      dropout_share: 0.0
      obstructed_share: 0.0
      odometry_scale_error: 0.02
      lag: 0.08
