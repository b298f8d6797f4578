"""Parameters, their file, and the controller or plant that they describe. Needs no ROS."""
