title: Hysteresis of a pumped pulse
equation:
  alpha1: 0.5
  beta1: 0.2
  alpha3: 2
  alpha4: -1
  potential: -0.02 * x**2  # losses away from the centre hold the pulse in
  forcing: 0.01 * sech(x)  # a weak pump, from which it can grow again
domain: [{interval: [-30, 30], points: 384, boundary: periodic}]
initial: {expression: 0}
time: {end: 200, step: 0.02}
sweep:
  equation.alpha2: {from: -1, to: 0.4, step: 0.05}
  continuation: equation.alpha2
figures:
  observables: [mass, max_abs]
