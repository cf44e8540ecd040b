# A lidar and a map, and no beacons. Three furnished rooms are joined by bare corridors of 9 and
# 46 m, along which the lidar cannot tell how far the robot has come. The robot crosses the short
# one on its error budget, is stopped in the long one, and comes home.
/**:
  ros__parameters:
    lidar:
      max_range: 3.5
      offset: [0.1, 0.0]
    robot:
      model: diff_drive
      max_speed: 1.0
      max_accel: 1.0
      max_yaw_rate: 1.5
      reaction_time: 0.15
    barrier:
      max_error: 0.5
    sim:
      start: [3.0, 0.0, 0.0]
      waypoints: [38.0, 0.0, 3.0, 0.0]
      duration: 70.0
      delay: 0.03
      odometry_scale_error: 0.02
      lag: 0.08
