title: The cubic–quintic soliton, from its fold to its Hopf point and beyond
equation: {alpha1: 0.08, beta1: 0.5, alpha2: -0.1, alpha3: 0.5, beta3: 1, alpha4: -0.1, beta4: -0.1}
domain: [{interval: [-20, 20], points: 512, boundary: periodic}]
initial: {expression: 2*sech(x)}
time: {end: 100, step: 0.01}
branch:
  equation.alpha3: {from: 0.2, to: 0.7}
