# Every key of the bounded controller, the nodes and a Modbus TCP device.
/**:
  ros__parameters:
    format_version: 1
    use_sim_time: false
    system:
      constants: {gain: 0.8, slow: 40, fast: 1e1, room: 20.0}
      states:
        core:
          rate: (room + gain*power - core)/fast
          min: 0
          max: 120
          initial: 20
          unit: degC
          measured: false
          weight: 0
        skin:
          rate: (core - skin)/slow
          min: 0
          max: 100
          initial: 20
          unit: degC
          topic: oven/skin
          message_type: sensor_msgs/Temperature
          field: temperature
          noise: 0.05
          weight: 2
          trip_min: -10
          trip_max: 110
      inputs:
        power: {min: 0, max: 100, initial: 0, safe: 0, unit: "%", topic: oven/power, max_rate: 5, delay: 2}
    reference: {skin: 60}
    controller:
      sample_time: 1
      method: bounded
      horizon: 150
      points: 20
      lengthscale: 20
      input_deviation: 0.3
      state_deviation: 0.05
      arrival_time: 140
      adaptation: 0.5
      spike_threshold: 0.05
      data_timeout: 8
      takeover_time: 5
      autostart: true
      record: controller.csv
    run:
      {record: rig.csv, overwrite: true, duration: 400, speed: 1, lockstep: false, wait_for_controller: true, emulated: false}
    schedule:
      cooler: {time: 200, reference: {skin: 50}, arrival_time: 100}
lodempc_bridge:
  ros__parameters:
    bridge:
      driver: modbus_tcp
      autostart: true
      host: 127.0.0.1
      port: 5020
      unit: 3
      command_timeout: 4
      reply_timeout: 0.5
      heartbeat: {register: 9}
      options: {note: unused by this driver}
      channels:
        skin: {register: 4, table: holding, type: float32, byte_order: little, word_order: little, scale: 0.5, offset: -10}
        power:
          register: 0
          calibration: {raw: [0, 60, 1000], value: [0.0, 0.0, 100.0]}
