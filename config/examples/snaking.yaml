title: Homoclinic snaking in the Lugiato–Lefever equation
parameters: {F: 1.19, Delta: 1.7}
equation: {alpha2: -1, beta1: 1, beta3: 1, potential: -1j*Delta, forcing: F}
domain: [{interval: [-40, 40], points: 256, boundary: periodic}]
initial: {expression: 0.5 - 0.55j + 1.6*sech(x)*exp(0.5j)}
time: {end: 300, step: 0.02}
branch:
  parameters.F: {from: 1, to: 1.22}
