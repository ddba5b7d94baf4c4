# A closed loop with a load, outputs, a ramp, a profile and a band, behind Modbus. `plant` holds the true constants.
/**:
  ros__parameters:
    system:
      constants: {gain: 40.0, tau: 25.0, hottest: 2*50}
      definitions:
        heat: gain*valve(opening)
      tables:
        valve: {x: [0.0, 50.0, 100.0], y: [0.0, 0.8, 2.0]}
      states:
        T: {rate: (heat + outside - T)/tau, min: 0.0, max: hottest, initial: 30.0, unit: degC, noise: 0.05}
      outputs:
        rise: {value: T - outside, min: -40.0, max: 90.0, measured: false, weight: 0.0, unit: K, topic: room/rise}
      loads:
        outside:
          min: -20.0
          max: 40.0
          initial: 10.0
          unit: degC
          topic: weather
          message_type: sensor_msgs/msg/Temperature
          field: temperature
          trip_min: -30.0
          trip_max: hottest/2
      inputs:
        opening:
          min: 0.0
          max: 100.0
          initial: 31.25
          safe: hottest - 100
          topic: valves
          message_type: std_msgs/msg/Float64MultiArray
          field: data[0]
    reference: {T: 40.0}
    controller: {sample_time: 1.0, lag: 1.0, preview: true}
    plant:
      constants: {gain: 38.0, tau: 22.0}
      duration: 600.0
    schedule:
      warm: {time: 100.0, reference: {T: 50.0}, ramp: 50.0}
      night: {time: 200.0, loads: {outside: 0.0}, ramp: 20.0}
      recipe: {time: 300.0, file: recipe.csv}
      relax: {time: 450.0, reference: {T: {min: 30.0, max: 38.0}}}
    bridge:
      driver: modbus_rtu
      device: /dev/ttyUSB0
      unit: 2
      write_function: 16
      heartbeat: {register: 9, unit: 7}
      channels:
        T: {register: 0, scale: 0.01}
        outside: {register: 1, scale: 0.01, type: int16, unit: 3}
        opening:
          unit: 7
          register: 1
          scale: 0.01
          write_function: 6
          run: {register: 0, table: holding, running: 1, stopped: 5}
      switches:
        thermostat: {register: 0, table: coil, unit: 3, normal: 1, above: {T: hottest - 5}, below: {T: 1.0}}
