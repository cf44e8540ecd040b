# The names that 0.3.0 added to those of 0.2.0. Never change or remove an entry.
api:
  Guard.add_scan: [stamp, ranges, angle_min, angle_increment, time_increment, arrival]
commands:
  map: [demo, --resolution, '0.1', --clearance, '0']
sites: [corridors]
launch:
  robot: [map]
  nav2: [site, namespace, rviz, map, params_file, localizer, lock_topic, odom_topic, range_topic,
    scan_topic, use_sim_time]
parameters:
  map_file: ''
  lock_wait: 4.0
  lidar.max_range: null
  lidar.topic: scan
  lidar.offset: null
  lidar.yaw: null
  lidar.flipped: null
  lidar.field_of_view: null
  lidar.latency: 0.0
  walls.furniture: 0.0
  estimator.transform_tolerance: 1.0
  estimator.correct_localizer: false
  robot.radius: 0.2
  barrier.max_error: null
  nav2.cancel_after: .inf
topics:
  icbf/way_to_fix: [nav_msgs/Path, [safety_filter], []]
  icbf/keepout: [nav_msgs/OccupancyGrid, [visualizer], []]
step_result: [reserve]
