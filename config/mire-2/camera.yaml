# Nominal values: the sequence comes with no calibration.
image_width: 384
image_height: 288
camera_matrix: {rows: 3, cols: 3, data: [592, 0, 192, 0, 570, 144, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}
