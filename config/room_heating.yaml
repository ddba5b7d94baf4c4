# A room with one radiator and heavy walls. Any temperature within the band will do.
# The weather is a measured load, and with `preview` the schedule is its forecast.
/**:
  ros__parameters:
    system:
      constants:
        C_radiator: 4015.0  # J/K
        C_room: 1.915e+6
        C_wall: 1.5546e+7
        R_radiator: 0.0762  # K/W
        R_inner: 0.0013515
        R_outer: 0.007514
      definitions:  # heat flows, in W
        to_room: (radiator - room) / R_radiator
        to_wall: (room - wall) / R_inner
        to_outside: (wall - outside) / R_outer
      states:
        room: {rate: (to_room - to_wall) / C_room, min: 10.0, max: 30.0, initial: 19.0, unit: degC}
        radiator: {rate: (heat - to_room) / C_radiator, min: 0.0, max: 500.0, initial: 150.0, measured: false}
        wall: {rate: (to_wall - to_outside) / C_wall, min: -10.0, max: 30.0, initial: 17.0, measured: false}
      inputs:
        heat: {min: 0.0, max: 5000.0, initial: 1600.0, unit: W}
      loads:
        outside: {min: -20.0, max: 35.0, initial: 5.0, unit: degC}
    reference:
      room: {min: 20.0, max: 23.0}
    schedule:
      frost: {time: 150000.0, ramp: 7200.0, loads: {outside: -5.0}}
    controller:
      sample_time: 900.0
      preview: true
    plant:
      duration: 259200.0
