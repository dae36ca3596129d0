<?xml version="1.0"?>
<!--
  CRS Catalyst-5T, from the DH parameters and position limits of Abdelhameed, Marey and Taie.
  They give no speeds: 1 rad/s is our choice. The shapes and the efforts are placeholders.
-->
<robot name="catalyst5">
  <material name="shell"><color rgba="0.85 0.86 0.88 1"/></material>
  <material name="hub"><color rgba="0.16 0.35 0.6 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.072" length="0.04"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.072" length="0.04"/></geometry>
    </collision>
  </link>
  <joint name="waist" type="revolute">
    <parent link="base_link"/>
    <child link="waist_link"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.1416" upper="3.1416" velocity="1" effort="100"/>
  </joint>
  <link name="waist_link">
    <visual>
      <origin xyz="0 0 0.127" rpy="0 0 0"/>
      <geometry><cylinder radius="0.04" length="0.254"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.127" rpy="0 0 0"/>
      <geometry><cylinder radius="0.04" length="0.254"/></geometry>
    </collision>
  </link>
  <joint name="shoulder" type="revolute">
    <parent link="waist_link"/>
    <child link="shoulder_link"/>
    <origin xyz="0 0 0.254" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="0" upper="0.7854" velocity="1" effort="100"/>
  </joint>
  <link name="shoulder_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.041" length="0.072"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.041" length="0.072"/></geometry>
    </collision>
    <visual>
      <origin xyz="0.127 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.036" length="0.254"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.127 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.036" length="0.254"/></geometry>
    </collision>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="shoulder_link"/>
    <child link="elbow_link"/>
    <origin xyz="0.254 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="0" upper="2.0944" velocity="1" effort="100"/>
  </joint>
  <link name="elbow_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.037" length="0.064"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.037" length="0.064"/></geometry>
    </collision>
    <visual>
      <origin xyz="0.127 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.032" length="0.254"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0.127 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.032" length="0.254"/></geometry>
    </collision>
  </link>
  <joint name="wrist_pitch" type="revolute">
    <parent link="elbow_link"/>
    <child link="wrist_pitch_link"/>
    <origin xyz="0.254 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.7854" upper="0.7854" velocity="1" effort="100"/>
  </joint>
  <link name="wrist_pitch_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.033" length="0.058"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.033" length="0.058"/></geometry>
    </collision>
  </link>
  <joint name="wrist_roll" type="revolute">
    <parent link="wrist_pitch_link"/>
    <child link="wrist_roll_link"/>
    <origin xyz="0 0 0" rpy="-1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.309" upper="1.309" velocity="1" effort="100"/>
  </joint>
  <link name="wrist_roll_link">
    <visual>
      <origin xyz="0 0 0.0254" rpy="0 0 0"/>
      <geometry><cylinder radius="0.026" length="0.0508"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.0254" rpy="0 0 0"/>
      <geometry><cylinder radius="0.026" length="0.0508"/></geometry>
    </collision>
  </link>
  <joint name="flange" type="fixed">
    <parent link="wrist_roll_link"/>
    <child link="tool0"/>
    <origin xyz="0 0 0.0508" rpy="0 0 0"/>
  </joint>
  <link name="tool0"/>
</robot>
