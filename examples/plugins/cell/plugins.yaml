# Give this file after your cell's own, with a second --config.
/**:
  ros__parameters:
    target: bracket.target.yaml
    control:
      law: image_based
    guard:
      constraints: constraints.yaml
