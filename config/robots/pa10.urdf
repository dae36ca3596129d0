<?xml version="1.0"?>
<!--
  Mitsubishi PA10-7C, from the DH parameters and limits in ubi-agni/pa10_7c_description.
  The shapes and the efforts are placeholders.
-->
<robot name="pa10">
  <material name="shell"><color rgba="0.85 0.86 0.88 1"/></material>
  <material name="hub"><color rgba="0.16 0.35 0.6 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.126" length="0.04"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.126" length="0.04"/></geometry>
    </collision>
  </link>
  <joint name="s1" type="revolute">
    <parent link="base_link"/>
    <child link="s1_link"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0892" upper="3.0892" velocity="1" effort="100"/>
  </joint>
  <link name="s1_link">
    <visual>
      <origin xyz="0 0 0.1585" rpy="0 0 0"/>
      <geometry><cylinder radius="0.07" length="0.317"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.1585" rpy="0 0 0"/>
      <geometry><cylinder radius="0.07" length="0.317"/></geometry>
    </collision>
  </link>
  <joint name="s2" type="revolute">
    <parent link="s1_link"/>
    <child link="s2_link"/>
    <origin xyz="0 0 0.317" rpy="-1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.6406" upper="1.6406" velocity="1" effort="100"/>
  </joint>
  <link name="s2_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.072" length="0.126"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.072" length="0.126"/></geometry>
    </collision>
  </link>
  <joint name="s3" type="revolute">
    <parent link="s2_link"/>
    <child link="s3_link"/>
    <origin xyz="0 0 0" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0369" upper="3.0369" velocity="2" effort="100"/>
  </joint>
  <link name="s3_link">
    <visual>
      <origin xyz="0 0 0.225" rpy="0 0 0"/>
      <geometry><cylinder radius="0.057" length="0.45"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.225" rpy="0 0 0"/>
      <geometry><cylinder radius="0.057" length="0.45"/></geometry>
    </collision>
  </link>
  <joint name="e1" type="revolute">
    <parent link="s3_link"/>
    <child link="e1_link"/>
    <origin xyz="0 0 0.45" rpy="-1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.3911" upper="2.3911" velocity="2" effort="100"/>
  </joint>
  <link name="e1_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.059" length="0.102"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.059" length="0.102"/></geometry>
    </collision>
  </link>
  <joint name="e2" type="revolute">
    <parent link="e1_link"/>
    <child link="e2_link"/>
    <origin xyz="0 0 0" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-4.4506" upper="4.4506" velocity="6.28" effort="100"/>
  </joint>
  <link name="e2_link">
    <visual>
      <origin xyz="0 0 0.24" rpy="0 0 0"/>
      <geometry><cylinder radius="0.046" length="0.48"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.24" rpy="0 0 0"/>
      <geometry><cylinder radius="0.046" length="0.48"/></geometry>
    </collision>
  </link>
  <joint name="w1" type="revolute">
    <parent link="e2_link"/>
    <child link="w1_link"/>
    <origin xyz="0 0 0.48" rpy="-1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.8798" upper="2.8798" velocity="6.28" effort="100"/>
  </joint>
  <link name="w1_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.047" length="0.082"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.047" length="0.082"/></geometry>
    </collision>
  </link>
  <joint name="w2" type="revolute">
    <parent link="w1_link"/>
    <child link="w2_link"/>
    <origin xyz="0 0 0" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-4.4506" upper="4.4506" velocity="6.28" effort="100"/>
  </joint>
  <link name="w2_link">
    <visual>
      <origin xyz="0 0 0.035" rpy="0 0 0"/>
      <geometry><cylinder radius="0.037" length="0.07"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.035" rpy="0 0 0"/>
      <geometry><cylinder radius="0.037" length="0.07"/></geometry>
    </collision>
  </link>
  <joint name="flange" type="fixed">
    <parent link="w2_link"/>
    <child link="tool0"/>
    <origin xyz="0 0 0.07" rpy="0 0 0"/>
  </joint>
  <link name="tool0"/>
</robot>
