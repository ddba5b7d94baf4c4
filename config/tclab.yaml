# The Temperature Control Lab: two heaters, each with a sensor that lags it. The heaters' own temperatures are hidden.
# The constants are those of the simulated board in the tclab package; fit them to yours with `lodempc identify`.
/**:
  ros__parameters:
    system:
      constants: {Ta: 21.0, k1: 0.035, k2: 0.0175, tau_air: 20.0, tau_cross: 100.0, tau_sensor: 140.0}
      states:
        H1:
          rate: k1*Q1 + (Ta - H1)/tau_air + (H2 - H1)/tau_cross
          min: 0.0
          max: 100.0
          initial: 21.0
          unit: degC
          measured: false
          weight: 0.0
        H2:
          rate: k2*Q2 + (Ta - H2)/tau_air + (H1 - H2)/tau_cross
          min: 0.0
          max: 100.0
          initial: 21.0
          unit: degC
          measured: false
          weight: 0.0
        T1:
          rate: (H1 - T1)/tau_sensor
          min: 0.0
          max: 80.0
          initial: 21.0
          unit: degC
          noise: 0.1
        T2:
          rate: (H2 - T2)/tau_sensor
          min: 0.0
          max: 80.0
          initial: 21.0
          unit: degC
          noise: 0.1
      inputs:
        Q1: {min: 0.0, max: 100.0, initial: 0.0, unit: "%"}
        Q2: {min: 0.0, max: 100.0, initial: 0.0, unit: "%"}
    reference: {T1: 50.0, T2: 40.0}
    controller:
      sample_time: 1.0
    plant:
      duration: 600.0
