# Any name is just a name, even that of a function or a key. The last state calls every function.
/**:
  ros__parameters:
    system:
      constants:
        {delay: 4.0, tables: 2.0, definitions: 0.5, levels: 0.25, period: 8.0, preview: 1.0, value: 0.1, check: 1.0,
         min_hold: 3.0, time: 6.0, t: 5.0, pi: 3.0, sqrt: 0.2, E: 0.3, lambda: 0.4}
      states:
        min:
          rate: (tables*max - min)/delay
          min: 0.0
          max: 2.0
          initial: 0.2
        outputs:
          rate: (min(min, pi) + definitions*ramp - outputs)/period
          min: 0.0
          max: 3.0
          initial: 0.2
          trip_max: 3.5
        loads:
          rate: (preview*check*ramp + value - loads)/min_hold
          min: 0.0
          max: 2.0
          initial: 0.1
          measured: false
        lag:
          rate: >-
            (levels*loads - lag)/time + 1e-3*(sqrt(sqrt) + exp(-min) + log(t) + ln(pi) + log10(t) + pow(E, 2)
            + sin(min) + cos(outputs) + tan(E) + asin(E) + acos(lambda) + atan(t) + atan2(E, lambda) + sinh(E)
            + cosh(E) + tanh(outputs) + sign(-E) + abs(-E) + max(E, lambda, value) - 2^-E**2 + Abs(E) + Min(1, E) + Max(1,E))
          min: -1.0
          max: 1.0
          initial: 0.0
      inputs:
        max: {min: 0.0, max: 1.0, initial: 0.1}
        ramp: {min: 0.0, max: 1.0, initial: 0.0, delay: 1.0}
    reference: {min: 0.8, outputs: 1.0}
    controller: {sample_time: 0.5}
    plant:
      constants: {delay: 4.0}
      initial: {lag: 0.01}
      delay: {ramp: 1.0}
      duration: 120.0
    schedule:
      ramp: {time: 20.0, reference: {min: 1.0}}
      loads: {time: 40.0, reference: {max: 0.6, ramp: 0.5}}
