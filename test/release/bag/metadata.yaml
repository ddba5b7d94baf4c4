rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 60767662733
  files:
  - duration:
      nanoseconds: 60767662733
    message_count: 243
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1797742593916942089
  message_count: 243
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1797742593916942089
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 59
    topic_metadata:
      name: /rig/tank/level
      offered_qos_profiles: []
      serialization_format: cdr
      type: std_msgs/msg/Float64
      type_description_hash: 
        RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
  - message_count: 63
    topic_metadata:
      name: /rig/pump/command
      offered_qos_profiles: []
      serialization_format: cdr
      type: std_msgs/msg/Float64
      type_description_hash: 
        RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
  - message_count: 60
    topic_metadata:
      name: /rig/pump/command/applied
      offered_qos_profiles: []
      serialization_format: cdr
      type: std_msgs/msg/Float64
      type_description_hash: 
        RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
  - message_count: 61
    topic_metadata:
      name: /rig/target/level
      offered_qos_profiles: []
      serialization_format: cdr
      type: std_msgs/msg/Float64
      type_description_hash: 
        RIHS01_705ba9c3d1a09df43737eb67095534de36fd426c0587779bda2bc51fe790182a
  version: 9
