# The Cascaded Tanks benchmark rig of Schoukens, Mattsson, Wigren and Noël (doi:10.4121/12960104).
# A pump fills an upper tank, which drains into a lower one. Both spill at 10, and `catch` scales how much of the upper
# overflow lands in the lower tank. Only the lower level has a sensor, which reads `zero` when the tank is empty.
# `power` and `taper` stand for a sensor that is not linear in the level.
# The tables stand for the shapes of the tanks: a level moves faster where its tank is narrower.
# The constants and tables are round first guesses. docs/fitting.md gives the command that fits them.
/**:
  ros__parameters:
    system:
      constants: {pump: 0.05, out1: 0.05, in2: 0.05, out2: 0.05, catch: 0.5, zero: 1.0, power: 0.5, taper: 0.0}
      tables:
        speed1: {x: [0, 12], y: [1, 1]}
        speed2: {x: [0, 11], y: [1, 1]}
      states:
        x1:
          rate: speed1(x1)*(pump*u - out1*sqrt(x1)) - max(x1 - 10, 0)
          min: 0.0
          max: 11.0
          initial: 5.0
          measured: false
          weight: 0.01
        y:
          rate: (in2*sqrt(x1) + catch*max(x1 - 10, 0) - out2*(y - zero)^power - max(y - 10, 0)) * exp(taper*(y - 6)/10) * speed2(y)
          min: 0.0
          max: 10.0
          initial: 5.0
          unit: V
      inputs:
        u: {min: 0.0, max: 10.0, initial: 2.2, unit: V}
    reference: {y: 6.0}
    controller:
      sample_time: 4.0
