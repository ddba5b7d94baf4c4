# The Temperature Control Lab: two heaters, each with a sensor that lags it. The heaters' own temperatures are hidden.
# Ta is the room, k a heater's gain, and the others are time constants: to the air, across the board, and of the sensor.
# The constants are those of the simulated board in the tclab package; fit them to yours with `lodempc identify`.
/**:
  ros__parameters:
    system:
      constants:
        {Ta: 21.0, k1: 0.035, k2: 0.0175, air1: 20.0, air2: 20.0, cross1: 100.0, cross2: 100.0, lag1: 140.0, lag2: 140.0}
      states:
        H1:
          rate: k1*Q1 + (Ta - H1)/air1 + (H2 - H1)/cross1
          min: 0.0
          max: 100.0
          initial: 21.0
          unit: degC
          measured: false
          weight: 0.0
        H2:
          rate: k2*Q2 + (Ta - H2)/air2 + (H1 - H2)/cross2
          min: 0.0
          max: 100.0
          initial: 21.0
          unit: degC
          measured: false
          weight: 0.0
        T1:
          rate: (H1 - T1)/lag1
          min: 0.0
          max: 80.0
          trip_min: -10.0
          trip_max: 85.0
          initial: 21.0
          unit: degC
          noise: 0.1
        T2:
          rate: (H2 - T2)/lag2
          min: 0.0
          max: 80.0
          trip_min: -10.0
          trip_max: 85.0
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
    # The board's own firmware. Give the bridge `device`, such as /dev/ttyACM0. The firmware has no heartbeat,
    # and no cut-off of its own: hence the trips on T1 and T2. A sensor whose output is at 0 V reads -50.
    bridge:
      driver: serial
      baudrate: 115200
      sync: {request: VER, reply: Firmware}
      channels:
        T1: {request: T1}
        T2: {request: T2}
        Q1: {request: "Q1 {value}", reply: "{value}", decimals: 2}
        Q2: {request: "Q2 {value}", reply: "{value}", decimals: 2}
