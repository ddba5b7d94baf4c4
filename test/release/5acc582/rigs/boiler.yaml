# A burner that cycles, on a tariff.
/**:
  ros__parameters:
    system:
      states:
        T: {rate: (0.6*Q - T)/200, min: 0.0, max: 60.0, initial: 12.0}
      loads:
        price: {min: 0.0, max: 1.0, initial: 0.2}
      inputs:
        Q: {min: 0.0, max: 100.0, initial: 0.0, min_running: 40.0, min_on_time: 20.0, min_off_time: 15.0}
    reference:
      T: {min: 10.0, max: 16.0}
    controller: {sample_time: 1.0, minimise: price*Q}
    plant: {duration: 200.0}
    schedule:
      dear: {time: 100.0, loads: {price: 0.5}}
