kind: mesh
mesh: jack.obj
scale: 0.001
initial_pose:    # in the left camera; 14 mm and 5° from the simulator's truth
  xyz: [0.069, 0.054, 0.516]
  quaternion_xyzw: [0.326, -0.212, 0.025, 0.921]
