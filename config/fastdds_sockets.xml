<?xml version="1.0" encoding="UTF-8"?>
<!--
  Through Fast DDS's shared memory, a subscriber that is killed or paused can block whoever
  publishes to it for seconds. With this profile a node asks to be sent its messages by UDP, where
  that cannot happen. It also announces itself four times a second: a newcomer, such as
  `pbvs call disable`, may miss the first answer, and would then wait 3 s for the next. Who is
  discovered does not change. Our launchers give it to the nodes that take no images, unless you
  name a profile of your own.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="pbvs_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator>
          <udpv4/>
        </locator>
      </defaultUnicastLocatorList>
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
  <!-- So that peers do not deadlock when this node leaves: see fastdds.xml. -->
  <data_writer profile_name="ros_discovery_info">
    <qos>
      <disable_heartbeat_piggyback>true</disable_heartbeat_piggyback>
    </qos>
  </data_writer>
</profiles>
