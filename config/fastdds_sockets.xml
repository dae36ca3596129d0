<?xml version="1.0" encoding="UTF-8"?>
<!--
  Through Fast DDS's shared memory, a subscriber that is killed or paused can block whoever
  publishes to it for seconds. With this profile a node asks to be sent its messages by UDP, where
  that cannot happen. It changes nothing about discovery. Our launchers give it to the nodes that
  take no images, unless you name a profile of your own.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="pbvs_ros" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator>
          <udpv4/>
        </locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
