# A greenhouse in winter, heated by water pipes. Nobody measures the sun or the wind, and the model has neither.
# The controller finds the daily cycle by itself, and then moves the valve ahead of it.
/**:
  ros__parameters:
    system:
      constants:
        C_pipes: 3600.0  # kJ/K
        C_air: 15000.0  # with the plants and the benches
        boiler: 80.0  # kW
        pipe_surface: 2.0  # kW/K
        glass: 2.5
        outside: 2.0  # degC, the mean of day and night
      definitions:  # heat flows, in kW
        to_air: pipe_surface * (pipes - air)
        to_outside: glass * (air - outside)
      states:
        air:
          rate: (to_air - to_outside) / C_air
          min: 10.0
          max: 30.0
          trip_max: 35.0
          initial: 18.0
          noise: 0.02
          unit: degC
          label: Air
        pipes:
          rate: (boiler * valve / 100 - to_air) / C_pipes
          min: 0.0
          max: 80.0
          initial: 38.0
          measured: false
          unit: degC
          label: Pipes
      inputs:
        valve: {min: 0.0, max: 100.0, initial: 50.0, safe: 0.0, unit: "%", label: Heating valve}
    reference: {air: 18.0}
    controller:
      sample_time: 300.0
    # Only the simulator reads this, so the controller knows none of it.
    plant:
      duration: 864000.0  # ten days
      lag: {valve: 240.0, air: 420.0}
      cycle:
        air: {amplitude: 1.5e-3, period: 86400.0}  # K/s: 22.5 kW
      wander:
        air: {deviation: 4.0e-5, time: 30000.0}
