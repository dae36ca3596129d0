# Written by `pbvs calibrate`.
# Camera: wrist, in tool0, on the arm
# Position: 30.0, -50.0, 40.0 mm
# Quaternion: 0.04542, -0.02271, 0.68127, 0.73027
# Uncertainty: 0.00, 0.01, 0.00 mm; 0.001, 0.000, 0.001°
# Time offset: not measured; that needs a bag of brisk, continuous motion
# Target scale: 1.0000 ± 0.0000
# Held-out error: 0.02 px, 0.02 mm, 0.01° RMS
# Views used: 12 of 12
# Outlier views: none
/**:
  ros__parameters:
    format_version: 1
    camera:
      wrist:
        parent_frame: tool0
        xyz: [0.0300015, -0.0499952, 0.0399982]
        quaternion_xyzw: [0.045419224, -0.022712652, 0.68127043, 0.730268328]
