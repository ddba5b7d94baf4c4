# A tank whose level a PLC already holds with a PID. The controller starts in shadow: it watches, learns and advises,
# and nothing is written. docs/beside-a-loop.md goes from there to live and back, without hardware:
#   lodempc up tank_with_plc --plant emulator --speed 10 --panel
/**:
  ros__parameters:
    system:
      constants: {A: 0.015, c: 2.5e-5, g: 9.81}
      states:
        level:
          rate: (pump - c*sqrt(2*g*level)) / A
          min: 0.0
          max: 0.6
          trip_max: 0.65
          initial: 0.3
          noise: 0.0005
          unit: m
          label: Level
      inputs:
        pump:
          min: 0.0
          max: 2.0e-4
          initial: 6.0e-5
          safe: release   # whenever the controller leaves or fails, the PLC's PID takes over
          on_stop: 0.0    # but STOP and a trip switch the pump off
          readback: true
          unit: m^3/s
          label: Pump
    reference: {level: 0.3}
    controller:
      sample_time: 2.0
      shadow: true
    # The emulated tank drains faster than the model says, and its demand wanders.
    plant:
      constants: {c: 2.9e-5}
      wander:
        level: {deviation: 1.0e-4, time: 600}
    # Give it `host`, and change the registers and scales to your PLC's.
    bridge:
      driver: modbus_tcp
      heartbeat: {register: 1}
      in_control: {register: 2}
      channels:
        level: {register: 0, scale: 1.0e-5}
        pump: {register: 0, scale: 1.0e-8, readback: {register: 1, table: input}}
