title: Fractional diffusion and a septic term, between Chebyshev walls
equation: {alpha1: 1, beta1: 0.5, alpha2: 1, alpha3: 0.5, beta3: 1, alpha6: -1, beta6: -0.2}
domain: [{interval: [0, 20], points: 128, boundary: [dirichlet, neumann], basis: chebyshev}]
initial: {expression: 0.1 * sin(pi * x / 40)}
time: {method: etdrk4, end: 60, step: 0.01}
output: {every: 0.5}
sweep:
  equation.laplacian_power: [0.6, 0.7, 0.8, 0.9, 1]
