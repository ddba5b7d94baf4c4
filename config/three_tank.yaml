# Three tanks in a row. A pump fills each outer one; tank 3 lies between them, and tank 2 drains.
/**:
  ros__parameters:
    system:
      constants: {A: 0.0154, c13: 2.5e-5, c32: 2.5e-5, c20: 3.4e-5, g: 9.81}
      states:
        h1:
          rate: (q1 - c13*sign(h1 - h3)*sqrt(2*g*abs(h1 - h3))) / A
          min: 0.0
          max: 0.62
          initial: 0.0
          unit: m
        h2:
          rate: (q2 + c32*sign(h3 - h2)*sqrt(2*g*abs(h3 - h2)) - c20*sqrt(2*g*h2)) / A
          min: 0.0
          max: 0.62
          initial: 0.0
          unit: m
        h3:
          rate: (c13*sign(h1 - h3)*sqrt(2*g*abs(h1 - h3)) - c32*sign(h3 - h2)*sqrt(2*g*abs(h3 - h2))) / A
          min: 0.0
          max: 0.62
          initial: 0.0
          unit: m
      inputs:
        q1: {min: 0.0, max: 1.0e-4, initial: 0.0, max_rate: 2.0e-5, unit: m^3/s}
        q2: {min: 0.0, max: 1.0e-4, initial: 0.0, max_rate: 2.0e-5, unit: m^3/s}
    reference: {h1: 0.4, h2: 0.2}
    controller:
      sample_time: 1.0
    plant:
      duration: 300.0
