<?xml version="1.0" encoding="UTF-8"?>
<!--
  What ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST sets up, without the shared memory that it always
  adds: no multicast, and announcements to 127.0.0.1 alone. fastdds_sockets.xml says why. It takes
  effect with ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT, and our nodes that take no images use
  it by themselves in place of LOCALHOST.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>sockets</transport_id>
      <type>UDPv4</type>
      <maxInitialPeersRange>32</maxInitialPeersRange>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="pbvs_ros" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>sockets</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <metatrafficUnicastLocatorList>
          <locator>
            <udpv4/>
          </locator>
        </metatrafficUnicastLocatorList>
        <initialPeersList>
          <locator>
            <udpv4>
              <address>127.0.0.1</address>
            </udpv4>
          </locator>
        </initialPeersList>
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
