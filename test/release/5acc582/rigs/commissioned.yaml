# A rig that is wired to a PLC, but has no model yet.
/**:
  ros__parameters:
    system:
      states:
        level: {min: 0.0, max: 0.6, unit: m, label: Level, rate: "(gain*(pump - pump_rest) - (level - level_rest)) / tau", initial: 0.0, noise: 6.8e-14}
      inputs:
        pump: {min: 0.0, max: 100.0, unit: "%", initial: 0.0, safe: 0.0, delay: 3.0}
      constants:
        pump_rest: 0.0
        level_rest: 0.0
        gain: 0.008
        tau: 12.0
    controller: {sample_time: 1.0, latch_faults: true}
    excitation:
      adaptive: false
      sensors:
        level: {min: 0.0, max: 0.55}
    plant:
      rates:
        level: (0.008*pump - level)/12
      delay: {pump: 3.0}
      duration: 200.0  # of `lodempc simulate`
    bridge:
      driver: opcua
      url: opc.tcp://127.0.0.1:4840
      security: Basic256Sha256
      security_mode: sign_and_encrypt
      user: operator
      certificate: bridge.der
      private_key: bridge.key
      server_certificate: plc.der
      heartbeat: {node: "ns=2;s=Heartbeat"}
      channels:
        level: {node: "ns=2;s=Level", scale: 0.01}
        pump: {node: "nsu=urn:plc:program;i=1002", scale: 0.1}
      switches:
        high: {node: "ns=2;s=FloatSwitch", normal: 1, above: {level: 0.62}}
    reference:
      level: 0.221  # GUESS: halfway through the test
