# A goal taught to pbvs_ros.
/**:
  ros__parameters:
    format_version: 1
    goal:
      xyz: [0.0, 0.0, 0.4]
      quaternion_xyzw: [0.0, 0.0, 0.0, 1.0]
