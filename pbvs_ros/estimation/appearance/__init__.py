"""`vvs_wls` and `vvs_hybrid`: pose from comparing images with renderings of a mesh.

A frame passes through these modules:

    estimator     decides whether to track or to search, and reports the target
    tracker       fits from the predicted pose, judges the fit, and renews the templates
    roi           crops each image around the object, and measures in that region
    align         runs Gauss-Newton over the terms in `edges`, `patches` and `depth`
    finding       searches for the object, and weighs the evidence for what it finds
    pose_filter   turns the fitted poses into a pose and a velocity

A `pose` is `base_M_body`, and a `step` is in the body frame: see `model`. A `system` is the 6×7
array `[H | b]` of the normal equations `H · step = b`. A `pinhole` is `[fx, fy, cx, cy]`. An array
called `seen` is a rendering: the index of the face at each pixel, or -1.
"""
