title: Under parametric forcing, an Ising front becomes a Bloch front below γ = 1/3
parameters: {gamma: 0.2}
equation: {alpha1: 1, alpha2: 1, alpha3: -1, term: gamma * conj(u)}
domain: {interval: [-40, 40], points: 400, boundary: neumann}
initial: {expression: tanh(x) + 0.3j * sech(x)}
time: {end: 400, step: 0.1}
observables:
  custom: {chirality: integral(imag(u))}
sweep:
  parameters.gamma: {from: 0.1, to: 0.5, count: 21}
figures: {observables: [chirality]}
