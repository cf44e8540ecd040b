# The names of 0.1.0, with the parameters' defaults. Never change or remove an entry.
api:
  BeaconModel: [beacons, sensor]
  Dynamics: [f, g, coordinates, relative_degree, jacobian]
  Gains: [pole, kappa, alpha, c, delta, gap, alpha_gap]
  HessianModel: [hessian, gradient, curvature, step]
  InformationFilter: [model, dynamics, lambda_s, mode, method, lift, gains, u_min, u_max]
  MeasurementModel: [measure, std, jacobian, step]
  Result: [u, state, reason, lambda_min, margin]
commands:
  demo: []
  simulate: [demo]
  paper: []
  replay: [demo, --bag, b, --namespace, n]
  map: [demo, --resolution, '1', --clearance, '1']
sites: [demo, paper_bearing_avoid, paper_bearing_localize, paper_range_avoid, paper_range_localize, uwb_diff_drive]
launch:
  robot: [site, namespace, rviz, nominal_topic, cmd_vel_topic, odom_topic, range_topic, scan_topic, stamped,
    use_sim_time]
  sim: [site, namespace, rviz, localhost_only]
  gazebo: [site, namespace, rviz, localhost_only, headless]
parameters:
  beacons_file: ''
  autostart: true
  enable_stamped_cmd_vel: false
  control_period: null
  command_timeout: 0.5
  estimate_timeout: 0.3
  stop_pub_timeout: 2.0
  sensor.measures: range
  sensor.range_std: 0.1
  sensor.bearing_std: 0.03
  sensor.fade_range: .inf
  sensor.bearing_frame: body
  sensor.offset: [0.0, 0.0, 0.0]
  sensor.range_scale: 1.0
  sensor.range_bias: 0.0
  odometry.position_noise: 0.025
  odometry.yaw_noise: 0.03
  odometry.timeout: 0.5
  estimator.method: auto
  estimator.window: 1.0
  estimator.accel_noise: 0.4
  estimator.gate: 4.0
  estimator.beacon_timeout: 0.35
  estimator.initial_pose: null
  estimator.publish_tf: true
  robot.model: diff_drive
  robot.max_speed: 1.5
  robot.max_accel: 1.0
  robot.max_yaw_rate: 1.5
  robot.reaction_time: 0.1
  barrier.mode: localize
  barrier.method: analytic
  barrier.lift: braking
  barrier.max_position_std: null
  barrier.lambda_s: null
  barrier.delta: null
  barrier.keep_out: 0.15
  barrier.recover_speed: 0.25
  barrier.pose_topic: ''
  barrier.pose_type: PoseWithCovarianceStamped
  barrier.analytic.alpha: null
  barrier.analytic.c: null
  barrier.analytic.kappa: null
  barrier.anti_crossing.alpha: null
  barrier.anti_crossing.alpha_gap: null
  barrier.anti_crossing.gap: null
  frames.prefix: ''
  frames.map: map
  frames.odom: odom
  frames.base: base_link
  sim.start: null
  sim.start_velocity: [0.0, 0.0]
  sim.waypoints: null
  sim.duration: 20.0
  sim.dt: 0.02
  sim.noise: true
  sim.seed: 0
  sim.delay: 0.0
  sim.sensor_period: 0.0
  sim.odometry: true
  sim.tell_start: true
  inputs.NAME.topic: ''
  inputs.NAME.preset: ''
  inputs.NAME.type: ''
  inputs.NAME.list: ''
  inputs.NAME.id: ''
  inputs.NAME.fixed_id: ''
  inputs.NAME.range: ''
  inputs.NAME.bearing: ''
  inputs.NAME.optical_position: ''
  inputs.NAME.scale: 1.0
  inputs.NAME.bearing_scale: 1.0
  inputs.NAME.drop_repeats: false
  inputs.NAME.use_stamp: true
choices:
  sensor.measures: [range, bearing, range_bearing]
  sensor.bearing_frame: [body, map]
  estimator.method: [auto, window, epoch]
  robot.model: [diff_drive, omni, double_integrator]
  barrier.mode: [localize, avoid]
  barrier.method: [analytic, anti_crossing, none]
  barrier.lift: [braking, sigmoid]
  barrier.pose_type: [PoseWithCovarianceStamped, PoseStamped, Odometry]
presets: [range, scan, float64, nooploop2, nooploop3, marvelmind, pozyx, mrpt_range, mrpt_range_bearing,
  aruco]
topics:
  beacons/range:
  - sensor_msgs/Range
  - []
  - [estimator]
  beacons/scan:
  - sensor_msgs/PointCloud2
  - [simulator, gazebo]
  - [estimator]
  odom:
  - nav_msgs/Odometry
  - [simulator, gazebo]
  - [estimator, safety_filter]
  initialpose:
  - geometry_msgs/PoseWithCovarianceStamped
  - [simulator, gazebo]
  - [estimator]
  icbf/pose:
  - geometry_msgs/PoseWithCovarianceStamped
  - [estimator]
  - [goal]
  icbf/hessian:
  - std_msgs/Float64MultiArray
  - [estimator]
  - []
  icbf/hessian_full:
  - std_msgs/Float64MultiArray
  - [estimator]
  - []
  icbf/information:
  - sensor_msgs/PointCloud2
  - [estimator]
  - [safety_filter, visualizer]
  cmd_vel_nominal:
  - geometry_msgs/Twist
  - [goal]
  - [safety_filter, visualizer]
  cmd_vel:
  - geometry_msgs/Twist
  - [safety_filter]
  - [visualizer]
  cmd_accel:
  - geometry_msgs/AccelStamped
  - [safety_filter]
  - [simulator, gazebo]
  icbf/status:
  - diagnostic_msgs/DiagnosticStatus
  - [safety_filter]
  - [visualizer]
  icbf/safe_set:
  - nav_msgs/OccupancyGrid
  - [visualizer]
  - []
  icbf/site_markers:
  - visualization_msgs/MarkerArray
  - [visualizer]
  - []
  icbf/robot_markers:
  - visualization_msgs/MarkerArray
  - [visualizer]
  - []
  goal_pose:
  - geometry_msgs/PoseStamped
  - []
  - [goal]
  ground_truth:
  - nav_msgs/Odometry
  - [simulator, gazebo]
  - []
  gazebo/odometry:
  - nav_msgs/Odometry
  - []
  - [gazebo]
  gazebo/force_x:
  - std_msgs/Float64
  - [gazebo]
  - []
  gazebo/force_y:
  - std_msgs/Float64
  - [gazebo]
  - []
  /diagnostics:
  - diagnostic_msgs/DiagnosticArray
  - [estimator, safety_filter]
  - []
  /tf:
  - tf2_msgs/TFMessage
  - [estimator, simulator, gazebo]
  - []
information: {state: 1, pose: 3, covariance: 3, yaw_std: 1, sensor: 2, sensor_covariance: 3, velocity: 2,
  velocity_std: 1, hessian: 3, lambda_min: 1, lambda_min_full: 1, heard: 1}
states: [waiting, tracking, coasting, ambiguous, lost]
actions: [pass, limit, brake, recover, stop, bypass]
