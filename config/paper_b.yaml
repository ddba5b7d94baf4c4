# Model B of Table 2 in "Physics-informed Gaussian Processes for Model Predictive Control of Nonlinear Systems"
# (Lepp, Tebbe and Besginow): an endpoint at 100 s holds the reference. Soft limits do not protect a real rig.
/**:
  ros__parameters:
    system:
      constants: {A: 0.015, c12: 2.5e-5, c2R: 2.0e-5, g: 9.81}
      states:
        x1:
          rate: (u - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A
          min: 0.0
          max: 0.6
          initial: 0.08358817533
          unit: m
          topic: tank1/level
        x2:
          rate: (c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2)) - c2R*sqrt(2*g*x2)) / A
          min: 0.0
          max: 0.6
          initial: 0.05096839959
          unit: m
          topic: tank2/level
      inputs:
        u:
          min: 0.0
          max: 2.0e-4
          initial: 2.0e-5
          safe: 0.0
          unit: m^3/s
          topic: pump/command
    reference: {x2: 0.114678899083}  # the equilibrium of u = 3e-5
    controller:
      sample_time: 1.0
      method: paper
      horizon: 10.0
      points: 10
      lengthscale: 82.79
      arrival_time: 100.0
      paper:
        deviation: 1.1052
        present_variance: {x1: 1.0e-8, x2: 1.0e-8, u: 1.0e-12}
        endpoint_variance: {x1: 1.0e-7, x2: 1.0e-7, u: 1.0e-11}
