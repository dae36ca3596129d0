/**:
  ros__parameters:
    target: table.target.yaml
    estimator: epipolar_pf
