title: A pumped condensate in a harmonic trap, on the whole plane
equation:
  alpha1: 0.02
  beta1: 0.5
  alpha3: -0.2
  beta3: -1
  potential: -0.5j * (x**2 + y**2) + 1.5 * exp(-(x**2 + y**2) / 9) - 0.5
domain:
  - &axis {interval: [-9, 9], points: 96, basis: hermite}
  - *axis
initial: {expression: (x - 0.5 + i*y) * exp(-(x**2 + y**2) / 2)}
time: {end: 30, tolerance: 1e-6}
output: {times: [2, 8, 30]}
