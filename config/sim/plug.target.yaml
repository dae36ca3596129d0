kind: mesh
mesh: plug.obj
scale: 0.001
initial_pose:    # in the left camera; 14 mm and 5° from the simulator's truth
  xyz: [0.042, 0.081, 0.421]
  quaternion_xyzw: [0.349, -0.273, 0.135, 0.886]
