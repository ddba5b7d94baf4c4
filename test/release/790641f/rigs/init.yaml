# Fitted by `lodempc init` to steps.csv. The model is linear, and holds near the range of that test.
# Check every line marked GUESS before you connect a real rig.
/**:
  ros__parameters:
    system:
      constants:  # times are in seconds; `_rest` is the value before the first step
        Heater_1_rest: 0.0
        door_rest: 0.0
        temp_rest: 19.998
        # From Heater_1 to temp, first order: gain 0.5001, time constant 8.006 s, dead time 2 s
        gain_11: 0.50013
        tau_11: 8.0063
        # From door to temp, first order: gain -4, time constant 7.979 s, dead time 0 s
        gain_12: -3.9996
        tau_12: 7.9785
      states:
        x_11: {rate: "(gain_11*(Heater_1 - Heater_1_rest) - x_11) / tau_11",
          min: -80.0, max: 80.0, initial: 0.0, measured: false, weight: 0.0}
        x_12: {rate: "(gain_12*(door - door_rest) - x_12) / tau_12",
          min: -80.0, max: 80.0, initial: 0.0, measured: false, weight: 0.0}
      outputs:
        temp:  # the fit misses the log by 0.0141 (RMS)
          value: temp_rest + x_11 + x_12
          min: 10.0  # GUESS
          max: 50.0  # GUESS
          noise: 0.015
      inputs:
        Heater_1:
          min: 0.0  # GUESS
          max: 60.0  # GUESS
          initial: 0.0
          safe: 0.0  # GUESS: the value when anything fails
          delay: 2.0  # the dead time
      loads:
        door:
          min: 0.0  # GUESS
          max: 1.0  # GUESS
          initial: 0.0
    reference: {temp: 30.0}  # GUESS: halfway through the test
    controller:
      sample_time: 1.0  # GUESS: seconds; the sensors must be as quick
    plant:
      duration: 200.0  # of `lodempc simulate`
