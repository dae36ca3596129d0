<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS's default shared-memory segment of 512 kB drops every colour image of 720p or more.
  This profile enlarges it. It also announces the node four times a second, so that a newcomer need
  not wait 3 s for it; who is discovered does not change. Our launchers use it unless you
  name a profile of your own. The sender's segment is the one that counts, so give it to the
  camera's driver too: export FASTRTPS_DEFAULT_PROFILES_FILE=<this file>
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
      <port_queue_capacity>2048</port_queue_capacity>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="pbvs_ros" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
      <useBuiltinTransports>true</useBuiltinTransports>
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
  <!--
    Fast DDS can deadlock if a peer leaves just as one of its messages is being acknowledged, and a
    node that leaves sends a burst of changes to the ROS graph. So this node does not prompt others
    to acknowledge those. (disablePositiveAcks on the reader is no cure: the graph then stays empty.)
  -->
  <data_writer profile_name="ros_discovery_info">
    <qos>
      <disable_heartbeat_piggyback>true</disable_heartbeat_piggyback>
    </qos>
  </data_writer>
</profiles>
