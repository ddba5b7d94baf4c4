# The quadruple-tank process, with the non-minimum-phase constants of K. H. Johansson (IEEE TCST 8(3), 2000).
# Each pump sends the share gamma to a lower tank, and the rest to the upper tank above the other lower one.
/**:
  ros__parameters:
    system:
      constants:
        {A1: 28.0, A2: 32.0, A3: 28.0, A4: 32.0, a1: 0.071, a2: 0.057, a3: 0.071, a4: 0.057,
         k1: 3.14, k2: 3.29, gamma1: 0.43, gamma2: 0.34, g: 981.0}
      states:
        h1:
          rate: (gamma1*k1*v1 + a3*sqrt(2*g*h3) - a1*sqrt(2*g*h1)) / A1
          min: 0.0
          max: 20.0
          initial: 8.0
          unit: cm
        h2:
          rate: (gamma2*k2*v2 + a4*sqrt(2*g*h4) - a2*sqrt(2*g*h2)) / A2
          min: 0.0
          max: 20.0
          initial: 7.0
          unit: cm
        h3:
          rate: ((1 - gamma2)*k2*v2 - a3*sqrt(2*g*h3)) / A3
          min: 0.0
          max: 20.0
          initial: 3.5
          unit: cm
        h4:
          rate: ((1 - gamma1)*k1*v1 - a4*sqrt(2*g*h4)) / A4
          min: 0.0
          max: 20.0
          initial: 2.2
          unit: cm
      inputs:
        v1: {min: 0.0, max: 10.0, initial: 2.1, unit: V}
        v2: {min: 0.0, max: 10.0, initial: 2.7, unit: V}
    reference: {h1: 12.4, h2: 13.2}
    controller:
      sample_time: 2.0
