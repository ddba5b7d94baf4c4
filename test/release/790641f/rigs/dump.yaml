/lodempc_controller:
  ros__parameters:
    bridge:
      channels:
        T:
          register: 0
          scale: 0.01
        opening:
          register: 1
          run:
            register: 0
            running: 1
            stopped: 5
            table: holding
          scale: 0.01
          unit: 7
          write_function: 6
        outside:
          register: 1
          scale: 0.01
          type: int16
          unit: 3
      device: /dev/ttyUSB0
      driver: modbus_rtu
      heartbeat:
        register: 9
        unit: 7
      switches:
        thermostat:
          above:
            T: hottest - 5
          below:
            T: 1.0
          normal: 1
          register: 0
          table: coil
          unit: 3
      unit: 2
      write_function: 16
    controller:
      adaptation: 1.0
      autostart: true
      data_timeout: 10.0
      horizon: 70.0
      input_deviation: 1.0
      lag: 1.0
      lengthscale: 70.0
      method: bounded
      points: 30
      preview: true
      sample_time: 1.0
      spike_threshold: 0.02
      state_deviation: 0.012764502506883258
      takeover_time: 20.0
    format_version: 1
    plant:
      constants:
        gain: 38.0
        tau: 22.0
      duration: 600.0
    reference:
      T: 40.0
      opening: null
      rise: null
    run:
      emulated: false
      lockstep: false
      overwrite: false
      speed: 1.0
      wait_for_controller: false
      wait_for_plot: false
    schedule:
      night:
        loads:
          outside: 0.0
        ramp: 20.0
        time: 200.0
      relax:
        reference:
          T:
            max: 38.0
            min: 30.0
        time: 450.0
      warm:
        ramp: 50.0
        reference:
          T: 50.0
        time: 100.0
    start_type_description_service: true
    system:
      constants:
        gain: 40.0
        hottest: 2*50
        tau: 25.0
      definitions:
        heat: gain*valve(opening)
      inputs:
        opening:
          delay: 0.0
          field: data[0]
          initial: 31.25
          max: 100.0
          message_type: std_msgs/msg/Float64MultiArray
          min: 0.0
          min_hold: 0.0
          safe: hottest - 100
          topic: valves
          unit: ''
      loads:
        outside:
          check: true
          delay: 0.0
          field: temperature
          initial: 10.0
          max: 40.0
          message_type: sensor_msgs/msg/Temperature
          min: -20.0
          noise: 0.0
          period: 0.0
          topic: weather
          trip_max: hottest/2
          trip_min: -30.0
          unit: degC
      outputs:
        rise:
          check: true
          delay: 0.0
          field: data
          max: 90.0
          measured: false
          message_type: std_msgs/msg/Float64
          min: -40.0
          noise: 0.0
          period: 0.0
          topic: room/rise
          unit: K
          value: T - outside
          weight: 0.0
      states:
        T:
          check: true
          delay: 0.0
          field: data
          initial: 30.0
          max: hottest
          measured: true
          message_type: std_msgs/msg/Float64
          min: 0.0
          noise: 0.05
          period: 0.0
          rate: (heat + outside - T)/tau
          topic: T
          unit: degC
          weight: 1.0
      tables:
        valve:
          x:
          - 0.0
          - 50.0
          - 100.0
          y:
          - 0.0
          - 0.8
          - 2.0
    use_sim_time: false
