obstacles:
  - {name: table, box: [1.3, 0.9, 0.04], xyz: [0.4, 0.05, -0.02]}
  - {name: lamp, sphere: 0.05, xyz: [0.66, 0.14, 0.72]}
  - {name: lamp arm, box: [0.22, 0.015, 0.015], xyz: [0.8, 0.14, 0.72]}
  - {name: lamp post, cylinder: [0.01, 0.73], xyz: [0.9, 0.14, 0.365]}
  - {name: camera, box: [0.09, 0.03, 0.03], xyz: [0, -0.05, 0.015], frame: tool0}
