<?xml version="1.0"?>
<package format="3">
  <name>lodempc_ros</name>
  <version>0.1.0</version>
  <description>LODE-GP model predictive control of process rigs for ROS 2</description>
  <maintainer email="maintainers@example.org">The lodempc_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
