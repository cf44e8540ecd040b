"""The method for a system of your own. Import its names from `icbf_ros`."""
