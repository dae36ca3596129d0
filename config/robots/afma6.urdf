<?xml version="1.0"?>
<!--
  The Afma6 gantry, from the dimensions and limits that ViSP documents. The fifth joint also turns
  the sixth axis a little, which the mimic joint models. The shapes and the efforts are placeholders.
-->
<robot name="afma6">
  <material name="shell"><color rgba="0.85 0.86 0.88 1"/></material>
  <material name="hub"><color rgba="0.16 0.35 0.6 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="-0.075 0.75 0.75"/>
      <geometry><box size="1.5 0.06 0.06"/></geometry>
      <material name="shell"/>
    </visual>
    <visual>
      <origin xyz="-0.075 -0.75 0.75"/>
      <geometry><box size="1.5 0.06 0.06"/></geometry>
      <material name="shell"/>
    </visual>
  </link>
  <joint name="x" type="prismatic">
    <parent link="base_link"/>
    <child link="bridge"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.75" upper="0.6" velocity="0.2" effort="100"/>
  </joint>
  <link name="bridge">
    <visual>
      <origin xyz="0 0 0.75"/>
      <geometry><box size="0.08 1.5 0.06"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.75"/>
      <geometry><box size="0.08 1.5 0.06"/></geometry>
    </collision>
  </link>
  <joint name="y" type="prismatic">
    <parent link="bridge"/>
    <child link="carriage"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.65" upper="0.67" velocity="0.2" effort="100"/>
  </joint>
  <link name="carriage">
    <visual>
      <origin xyz="0 0 0.75"/>
      <geometry><box size="0.16 0.16 0.12"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.75"/>
      <geometry><box size="0.16 0.16 0.12"/></geometry>
    </collision>
  </link>
  <joint name="z" type="prismatic">
    <parent link="carriage"/>
    <child link="column"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.5" upper="0.46" velocity="0.2" effort="100"/>
  </joint>
  <link name="column">
    <visual>
      <origin xyz="0 0 0.7"/>
      <geometry><box size="0.06 0.06 1.3"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.7"/>
      <geometry><box size="0.06 0.06 1.3"/></geometry>
    </collision>
  </link>
  <joint name="a" type="revolute">
    <parent link="column"/>
    <child link="a_link"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.73" upper="2.73" velocity="0.7" effort="100"/>
  </joint>
  <link name="a_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><cylinder radius="0.04" length="0.1"/></geometry>
      <material name="hub"/>
    </visual>
  </link>
  <joint name="b" type="revolute">
    <parent link="a_link"/>
    <child link="b_link"/>
    <origin xyz="-0.06924 0 0" rpy="-1.570796326794897 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.3" upper="2.48" velocity="0.7" effort="100"/>
  </joint>
  <link name="b_link">
    <visual>
      <origin xyz="0 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.03" length="0.07"/></geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.03" length="0.07"/></geometry>
    </collision>
  </link>
  <joint name="coupling" type="revolute">
    <parent link="b_link"/>
    <child link="coupling_link"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.1" upper="0.1" velocity="0.7" effort="100"/>
    <mimic joint="b" multiplier="-0.009091"/>
  </joint>
  <link name="coupling_link"/>
  <joint name="c" type="revolute">
    <parent link="coupling_link"/>
    <child link="tool0"/>
    <origin xyz="0 0 0" rpy="0 0 -1.570796326794897"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.59" upper="1.59" velocity="0.7" effort="100"/>
  </joint>
  <link name="tool0">
    <visual>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.025" length="0.04"/></geometry>
      <material name="hub"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.025" length="0.04"/></geometry>
    </collision>
  </link>
</robot>
