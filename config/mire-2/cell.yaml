# The mire-2 sequence of Debian's visp-images-data: a hand-held box, and no arm.
/**:
  ros__parameters:
    target: box.target.yaml
    cameras: [video]
    camera:
      video:
        calibration: camera.yaml
