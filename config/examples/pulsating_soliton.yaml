title: A soliton's way from stationary to pulsating
equation: {delta: -0.1, beta: 0.08, D: 1, mu: -0.1, nu: -0.1}
domain: [{interval: [-25, 25], points: 1024, boundary: periodic}]
initial: {expression: 2 * sech(x)}
time: {method: split4, end: 400, step: 0.005}
output: {every: 2}
observables: {every: 0.25}
sweep:
  equation.epsilon: {from: 0.62, to: 0.666, step: 0.002}
figures:
  observables: [mass_min, mass_max, max_abs, pulse_width]
