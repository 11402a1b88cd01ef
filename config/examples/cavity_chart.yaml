title: Where the cavity soliton exists, and where it breathes
parameters: {F: 3, Delta: 6}
equation: {alpha2: -1, beta1: 1, beta3: 1, potential: -1j*Delta, forcing: F}
domain: [{interval: [-8, 8], points: 192, boundary: periodic}]
initial: {expression: F/(1 + 1j*Delta) + sqrt(2*Delta)*sech(sqrt(Delta)*x)*exp(0.6j)}
time: {end: 60, step: 0.002}
sweep:
  parameters.Delta: {from: 4, to: 10, count: 7}
  parameters.F: {from: 1.6, to: 5.2, count: 10}
branch:
  parameters.F: {from: 1.5, to: 5.3}
  track: {parameters.Delta: {from: 3.6, to: 10.5}}
