"""`epipolar_pf`: the camera's motion from two views of a scene that has no model.

    estimator       chooses the reference view, and places the target in it
    references      finds that view's points again in each frame
    filter          follows the camera against it, by `mode` and `particles`
    scene           keeps the keyframes, and the depths that `triangulation` and `rivals` give
    odometer        turns the commanded motion into the scale

A ray is a point's `(x/z, y/z)`. `rays` are those in the reference view, and `seen` are the same
points in another view, NaN where unseen. `rho` is the inverse depth in the reference view, and a
`pose` is `reference_M_camera`. Lengths are in the scene's own unit until the odometer scales them.
"""
