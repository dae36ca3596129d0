"""`vvs_wls` and `vvs_hybrid`: pose from comparing images with renderings of a mesh."""
