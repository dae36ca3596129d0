# The four corner dots of the box, clockwise from the top left.
kind: dots
polarity: light
dots: [[-0.07, -0.06, 0], [0.07, -0.06, 0], [0.07, 0.06, 0], [-0.07, 0.06, 0]]
