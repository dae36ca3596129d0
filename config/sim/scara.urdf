<?xml version="1.0"?>
<!-- A made-up SCARA with four joints and 60 cm of reach. Its tool points down. -->
<robot name="scara">
  <link name="base_link"/>
  <link name="upper_arm"/>
  <link name="forearm"/>
  <link name="quill"/>
  <link name="flange"/>
  <link name="tool0"/>
  <joint name="shoulder" type="revolute">
    <parent link="base_link"/><child link="upper_arm"/><origin xyz="0 0 0.7"/><axis xyz="0 0 1"/>
    <limit lower="-2.3" upper="2.3" velocity="3" effort="100"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/><child link="forearm"/><origin xyz="0.325 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-2.6" upper="2.6" velocity="3" effort="100"/>
  </joint>
  <joint name="lift" type="prismatic">
    <parent link="forearm"/><child link="quill"/><origin xyz="0.275 0 -0.1"/><axis xyz="0 0 -1"/>
    <limit lower="0" upper="0.3" velocity="1" effort="100"/>
  </joint>
  <joint name="roll" type="revolute">
    <parent link="quill"/><child link="flange"/><axis xyz="0 0 1"/>
    <limit lower="-6.2" upper="6.2" velocity="6" effort="10"/>
  </joint>
  <joint name="mount" type="fixed">
    <parent link="flange"/><child link="tool0"/><origin rpy="3.141592653589793 0 0"/>
  </joint>
</robot>
