# An open loop under every simulated fault, behind serial lines.
system:
  constants: {tau: 10.0, transport: 2.0}
  states:
    level: {rate: "(delay(pump, transport) + rain - level)/tau", min: -5.0, max: 5.0, initial: 0.5, check: false}
  outputs:
    pressure: {value: 2*level, min: -10.0, max: 10.0, period: 4.0, delay: 2.0, noise: 0.01, check: false, trip_max: 11.0}
  loads:
    rain: {min: 0.0, max: 1.0, initial: 0.25, check: false}
  inputs:
    pump: {min: 0.0, max: 2.0, initial: 0.0, levels: [0.0, 1.0, 2.0], min_hold: 3.0}
reference: {level: {min: 1.0, max: 2.0}}
controller: {sample_time: 1.0, method: excitation}
excitation:
  hold: 10.0
  inputs:
    pump: {steps: [1.0, 2.0, 0.0, 1.0, 2.0, 1.0, 1.0]}
plant:
  noise: {pressure: 0.0}
  resolution: {level: 0.125}
  delay: {level: 1.0}
  lag: {pump: 2.0, pressure: 3.0}
  gain: {pump: 0.8}
  duration: 60.0
schedule:
  shower: {time: 5.0, loads: {rain: 0.75}, ramp: 10.0}
  bucket: {time: 20.0, jump: {level: 0.25}}
  broken: {time: 30.0, stuck: {level: 1.5}, frozen: [pressure]}
  repair: {time: 40.0, mended: [level, pressure]}
run: {wait_for_plot: false}
bridge:
  driver: serial
  device: /dev/ttyACM0
  sync: {request: VER, reply: Firmware}
  channels:
    level: {reply: "L={level} R={rain}"}
    rain: {reply: "L={level} R={rain}"}
    pressure: {request: "P?", reply: "P={value}"}
    pump: {request: "PUMP {value}", reply: OK}
  switches:
    float: {request: "F?", reply: "F={value}", normal: 0}
