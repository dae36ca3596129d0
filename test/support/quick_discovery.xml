<?xml version="1.0" encoding="UTF-8"?>
<!-- Announce often, so that a test does not wait 3 s whenever a first answer is missed. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="tests" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>250000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
  <!-- So that peers do not deadlock when this node leaves: see config/fastdds.xml. -->
  <data_writer profile_name="ros_discovery_info">
    <qos>
      <disable_heartbeat_piggyback>true</disable_heartbeat_piggyback>
    </qos>
  </data_writer>
</profiles>
