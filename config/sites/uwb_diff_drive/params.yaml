# The template for a differential-drive robot with a UWB tag: copy this folder and edit both files.
/**:
  ros__parameters:
    sensor:
      measures: range
      range_std: 0.1            # m; all of a range's error, not only its jitter
      fade_range: 14.0          # m; where ranges start to get noisy or drop out
      offset: [0.1, 0.0, 0.4]   # the tag: ahead, to the left, and its height in the map
    robot:
      model: diff_drive
      max_speed: 0.8
      max_accel: 0.8            # what the base can really brake at
      max_yaw_rate: 1.2
      reaction_time: 0.1
    barrier:
      max_position_std: 0.2     # m; `icbf map` shows where this lets the robot go
    # For a driver that does not publish beacons/range:
    # inputs:
    #   uwb: {preset: nooploop2, topic: /nlink_linktrack_nodeframe2}
    sim:                        # for trying the site out; a real robot ignores it
      start: [3.0, 3.0, 0.0]
      waypoints: [26.0, 9.0, 6.0, 4.0]
      duration: 60.0
      sensor_period: 0.1
      delay: 0.05
      lasting_share: 0.6        # from here on: what real radios and wheels do
      range_bias: 0.1
      dropout_share: 0.05
      obstructed_share: 0.03
      odometry_scale_error: 0.02
      lag: 0.08
