# What the paper's three cubic experiments share.
equation: {alpha1: 1, beta1: 2, alpha2: 1, alpha3: -1, beta3: 0.2}
initial:
  noise: {amplitude: 1/5000, seed: 0, generator: matlab}
