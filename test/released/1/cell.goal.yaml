# A goal taught to pbvs_ros.
/**:
  ros__parameters:
    format_version: 1
    goal:
      xyz: [0.01, 0.02, 0.4]
      quaternion_xyzw: [0.04970884332485948, 0.09941768664971896, 0.14912652997457843, 0.9825509821552589]
