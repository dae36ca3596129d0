kind: texture
distance: 0.4
