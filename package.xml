<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>icbf_ros</name>
  <version>0.4.0</version>
  <description>
    Information Control Barrier Functions: a beacon and lidar estimator, and a cmd_vel filter that
    keeps a robot where it can still tell where it is.
  </description>
  <maintainer email="maintainers@icbf-ros.example">icbf_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>action_msgs</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf_transformations</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <exec_depend>python3-geographiclib</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-openpyxl</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-transforms3d</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <!-- OSQP has no rosdep key. That of rosbags, python3-rosbags-pip, would install into the system's
       Python with pip, and only reading a bag needs it, and its backports.zstd. See docs/robot.md. -->

  <!-- Set ICBF_HEADLESS=1 before rosdep to keep Gazebo and RViz off a robot. -->
  <exec_depend condition="$ICBF_HEADLESS != 1">ros_gz_bridge</exec_depend>
  <exec_depend condition="$ICBF_HEADLESS != 1">ros_gz_sim</exec_depend>
  <exec_depend condition="$ICBF_HEADLESS != 1">rviz2</exec_depend>

  <!-- Only nav2.launch.py and the mask's filter info need these. ICBF_NAV2=1 has rosdep install them. -->
  <exec_depend condition="$ICBF_NAV2 == 1">nav2_bringup</exec_depend>
  <exec_depend condition="$ICBF_NAV2 == 1">nav2_common</exec_depend>
  <exec_depend condition="$ICBF_NAV2 == 1">nav2_msgs</exec_depend>

  <test_depend>launch_testing</test_depend>
  <test_depend>launch_testing_ros</test_depend>
  <test_depend>python3-psutil</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>rosgraph_msgs</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
