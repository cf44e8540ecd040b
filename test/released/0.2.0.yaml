# The names that 0.2.0 added to those of 0.1.0. Never change or remove an entry.
api:
  Guard: [site, overrides]
  Guard.set_pose: [t, x, y, yaw]
  Guard.add_odometry: [stamp, vx, vy, wz]
  Guard.add_readings: [stamp, readings, arrival]
  Guard.step: [t, vx, vy, wz]
  Guard.findings: []
commands:
  demo: [demo, --namespace, n]
  simulate: [demo, --namespace, n]
  map: [demo, --namespace, n]
  replay: [demo, --bag, b, --namespace, n, --odom-topic, o]
  check: [demo, --bag, b, --namespace, n, --odom-topic, o]
  calibrate: [demo, --bag, b, --namespace, n, --odom-topic, o, --survey-std, '1']
  place: [demo, --area, '0', '0', '1', '1', --add, '1', --redundant, --height, '2', --namespace, n]
sites: [camera_room, warehouse]
launch:
  robot: [lock_topic, tf_topic]
parameters:
  walls_file: ''
  sensor.latency: 0.0
  sensor.yaw: 0.0
  sensor.max_range: .inf
  sensor.field_of_view: null
  sensor.max_incidence: null
  odometry.latency: 0.0
  barrier.coast_time: 0.0
  barrier.retreat_distance: 0.0
  sim.lasting_share: 0.0
  sim.range_bias: 0.0
  sim.dropout_share: 0.0
  sim.obstructed_share: 0.0
  sim.odometry_scale_error: 0.0
  sim.lag: 0.0
  inputs.NAME.id_pattern: ''
  inputs.NAME.tag: ''
  inputs.NAME.tag_field: ''
  inputs.NAME.valid: ''
  inputs.NAME.axes: auto
choices:
  inputs.NAME.axes: [auto, optical, body]
presets: [ros2_aruco, apriltag]
topics:
  icbf/lock: [std_msgs/Bool, [], [safety_filter]]
  icbf/sent: [std_msgs/Float64MultiArray, [safety_filter], [estimator]]
  icbf/retreat_path: [nav_msgs/Path, [safety_filter], []]
  /tf: [tf2_msgs/TFMessage, [estimator, simulator, gazebo], [estimator]]
  /tf_static: [tf2_msgs/TFMessage, [], [estimator]]
later_information: [beacons, audible, reckoning, fault]
step_result: [vx, vy, wz, ax, ay, state, reason, margin, x, y, yaw, covariance]
