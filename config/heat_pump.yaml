# A heat pump on a tariff. It heats the floor while power is cheap, and the floor carries the house through the dear
# hours. The compressor cannot run below 1 kW, and the grid cuts the supply back each afternoon.
# With `preview`, the schedule is the forecast of the price, the supply and the weather.
/**:
  ros__parameters:
    system:
      constants:
        floor_mass: 2.0e+4  # kJ/K
        room_mass: 4.0e+3
        contact: 1.2  # kW/K
        walls: 0.2
        quality: 0.3  # the share of Carnot's coefficient of performance
      definitions:
        cop: quality * (floor + 283) / (floor + 10 - outside)  # the water is 10 K warmer than the floor
        to_room: contact * (floor - room)
      states:
        room: {rate: (to_room - walls*(room - outside)) / room_mass, min: 10.0, max: 30.0, initial: 20.5, unit: degC}
        floor: {rate: (cop*power - to_room) / floor_mass, min: 10.0, max: 35.0, initial: 23.0, unit: degC}
      inputs:
        power:
          min: 0.0
          max: 4.0
          initial: 0.0
          unit: kW
          at_most: supply
          min_running: 1.0
          min_on_time: 1800.0
          min_off_time: 1200.0
      loads:
        outside: {min: -20.0, max: 20.0, initial: 5.0, unit: degC}
        price: {min: 0.0, max: 1.0, initial: 0.15, unit: EUR/kWh}
        supply: {min: 0.0, max: 4.0, initial: 4.0, unit: kW}
    reference:
      room: {min: 20.0, max: 23.0}
    schedule:
      morning: {time: 21600.0, loads: {price: 0.3}}
      cut: {time: 50400.0, loads: {supply: 1.5}}
      evening: {time: 61200.0, loads: {price: 0.5, supply: 4.0}}
      night: {time: 75600.0, loads: {price: 0.15}}
      frost: {time: 79200.0, ramp: 21600.0, loads: {outside: 0.0}}
      next_morning: {time: 108000.0, loads: {price: 0.3}}
      next_cut: {time: 136800.0, loads: {supply: 1.5}}
      next_evening: {time: 147600.0, loads: {price: 0.5, supply: 4.0}}
      next_night: {time: 162000.0, loads: {price: 0.15}}
    controller:
      sample_time: 600.0
      preview: true
      minimise: price * power
      minimise_unit: EUR/h
    plant:
      duration: 172800.0
