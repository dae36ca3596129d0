"""A simulated cell whose dynamics, images and truth are MuJoCo's, as a check on our simulator.

MuJoCo reads the cell's URDF itself. Only the timing of the frames is inherited from `World`.
"""

import math
import os
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import scipy.linalg
import yaml
from scipy.spatial.transform import Rotation

from pbvs_ros.sim.scenario import Optics
from pbvs_ros.sim.world import World
from pbvs_ros.vision.features import Features

os.environ.setdefault("MUJOCO_GL", "egl")  # which MuJoCo reads as it loads
try:
    import mujoco
except Exception as error:  # without EGL, it is whatever PyOpenGL happens to raise
    mujoco, _IMPORT_ERROR = None, error

PINHOLE = Optics(centre=(319.5, 239.5), distortion=(0.0, 0.0, 0.0, 0.0), exposure=0.0)

_STEP = 0.0005  # seconds, at the most
_DENSITY = 2000.0  # kg/m³ of the URDF's visuals, which makes the PA10's links 33 kg
_LEAST_ROTOR = 0.1  # kg·m² of a motor, seen through its gear
_CAMERA_MASS, _CAMERA_INERTIA = 0.15, 5e-5
_BLACK, _WHITE, _WALL = 30, 215, 110  # grey levels
_TEXELS, _MARGIN = 512, 128  # across the tag, and of the paper round it
_HIDDEN = 3  # a group of geoms that is not drawn
_FLIP = (0.0, 1.0, 0.0, 0.0)  # half a turn about x: MuJoCo's cameras look along -z, with y up


def missing():
    """Why MuJoCo cannot run here; empty if it can."""
    if mujoco is None:
        return f"mujoco is absent, or cannot load EGL: {_IMPORT_ERROR!r}"
    try:
        context = mujoco.GLContext(16, 16)
        context.make_current()
        context.free()
    except Exception as error:
        return f"EGL is absent (apt install libegl1 libgl1-mesa-dri): {error!r}"
    return ""


class MujocoWorld(World):
    """An arm with position servos, under gravity, whose camera sees one marker. `close` it.

    `scenario.mechanics.mount_ringing` puts the camera on a sprung hinge at the flange, and
    `link_ringing` puts a spring between each motor and its link, so that the arm's lowest mode at
    the goal has that frequency. `friction` is each motor's dry friction, in N·m or N. It shows
    only with servos of a low `bandwidth`, in hertz; but those also damp the springs.

    `is_held`, `speed_limit` and `hidden` have no effect here.
    """

    def __init__(self, cell, scenario, friction=0.0, bandwidth=100.0):
        _check(cell, scenario)
        super().__init__(cell, replace(scenario, pixel_noise=0.0))  # which makes no renderer
        del self._structure
        self.scenario, self._renderer = scenario, None
        names, flaws = self.chain.names, scenario.mechanics
        spec = _read_arm(Path(cell.robot.urdf))
        for name in names:
            _add_drive(spec, name, scenario.servo_lag, friction, bool(flaws.link_ringing))
        _add_camera(spec, cell.robot.tip_frame, scenario)
        _add_marker(spec, Path(cell.target))
        self.model = spec.compile()
        self.data = mujoco.MjData(self.model)
        # Each joint has one coordinate, so its id also indexes positions and velocities.
        self._motors = [self.model.joint(name).id for name in names]
        self._place(scenario.goal_joints)
        self._base_M_target = self.pose("optical") @ cell.goal.camera_M_goal
        self._tune(flaws, math.tau * bandwidth)
        self.jog(np.array(scenario.start_joints, float))

    def close(self):
        if self._renderer:
            self._renderer.close()
            self._renderer = None

    @property
    def velocities(self):
        return self.data.qvel[self._motors]

    @property
    def encoders(self):
        return self.data.qpos[self._motors]

    def jog(self, joints):
        """Put the arm at rest there, sagging under its weight."""
        model, data = self.model, self.data
        self._place(joints)
        data.ctrl[:] = data.act[:] = joints
        unloaded, stiffness = data.qpos.copy(), model.jnt_stiffness.copy()
        unloaded += model.qpos_spring
        stiffness[self._motors] = model.actuator_gainprm[:, 0]
        sprung = stiffness > 0
        for _ in range(20):
            data.qpos[sprung] = unloaded[sprung] - data.qfrc_bias[sprung] / stiffness[sprung]
            mujoco.mj_forward(model, data)
        self.joints = self.encoders

    def command(self, positions):
        if positions.shape == self.joints.shape and np.isfinite(positions).all():
            self.data.ctrl[:] = positions

    def pose(self, body):
        """`base_M_body`, for a link of the URDF, "optical" or "target"."""
        mujoco.mj_kinematics(self.model, self.data)
        body, pose = self.data.body(body), np.eye(4)
        pose[:3, :3], pose[:3, 3] = body.xmat.reshape(3, 3), body.xpos
        return pose

    def truth(self):
        self._place_target()
        return np.linalg.solve(self.pose("optical"), self.pose("target"))

    def _place(self, joints):
        """Set the motors, and the joints that mimic them, with no spring bent."""
        model, data = self.model, self.data
        mujoco.mj_resetData(model, data)
        data.qpos[self._motors] = joints
        offsets, multipliers = model.eq_data[:, :2].T
        data.qpos[model.eq_obj1id] = offsets + multipliers * data.qpos[model.eq_obj2id]
        mujoco.mj_forward(model, data)

    def _place_target(self):
        pose = self._target_pose()
        self.data.mocap_pos[0] = pose[:3, 3]
        self.data.mocap_quat[0] = np.roll(Rotation.from_matrix(pose[:3, :3]).as_quat(), 1)

    def _tune(self, flaws, servo_omega):
        """Size the motors, servos and springs by the inertias that they move in this pose."""
        model, data = self.model, self.data
        inertia = np.zeros((model.nv, model.nv))
        for row, unit in zip(inertia, np.eye(model.nv), strict=True):
            mujoco.mj_mulM(model, data, row, unit)
        loads = (inertia.diagonal() - model.dof_armature)[self._motors]
        model.dof_armature[self._motors] = rotors = np.maximum(loads, _LEAST_ROTOR)
        model.actuator_gainprm[:, 0] = gains = (loads + rotors) * servo_omega**2
        model.actuator_biasprm[:, 1:3] = -np.outer(gains, (1, 2 / servo_omega))  # critically damped

        def spring(names, frequency):
            ids, omega = [model.joint(name).id for name in names], math.tau * frequency
            block = inertia[np.ix_(ids, ids)]
            lowest = scipy.linalg.eigvalsh(np.diag(block.diagonal()), block)[0]
            model.jnt_stiffness[ids] = stiffness = block.diagonal() * omega**2 / lowest
            model.dof_damping[ids] = 2 * flaws.damping * stiffness / omega
            return ids

        if flaws.link_ringing:
            spring([f"{name}_spring" for name in self.chain.names], flaws.link_ringing)
        if flaws.mount_ringing:  # the hand-eye calibration includes the sag at the goal
            hinge = spring(["bracket"], flaws.mount_ringing)
            model.qpos_spring[hinge] = data.qfrc_bias[hinge] / model.jnt_stiffness[hinge]
        mujoco.mj_setConst(model, data)

    def _settle(self, time):
        if (interval := time - self.time) > 1e-9:
            steps = math.ceil(interval / _STEP)
            self.model.opt.timestep = interval / steps
            mujoco.mj_step(self.model, self.data, steps)
            assert not self.data.warning.number.any(), "MuJoCo's simulation is unstable"
            self.joints, self.time = self.encoders, time

    def _project(self, eye):
        return Features()

    def _expose(self, eye):
        optics = eye.optics
        if eye.is_covered:
            return np.zeros((optics.height, optics.width), np.uint8)
        self._renderer = self._renderer or mujoco.Renderer(self.model, optics.height, optics.width)
        self._place_target()
        mujoco.mj_forward(self.model, self.data)
        self._renderer.update_scene(self.data, "eye")
        light = self._renderer.render()[..., 0].astype(np.float32)
        if optics.blur:
            light = cv2.GaussianBlur(light, (0, 0), optics.blur)
        light += optics.noise * self._noise.standard_normal(light.shape, np.float32)
        return np.clip(light.round(), 0, 255).astype(np.uint8)


def _check(cell, scenario):
    """Refuse what would otherwise be left out in silence."""
    optics, flaws = scenario.optics, scenario.mechanics
    asked = {
        "a centre off the image's": optics.centre
        != (optics.width / 2 - 0.5, optics.height / 2 - 0.5),
        "distortion": any(optics.distortion),
        "motion blur or a rolling shutter": optics.exposure or optics.readout,
        "gamma or JPEG": optics.gamma != 1 or optics.jpeg,
        "backlash, encoder steps or offsets": flaws.backlash
        or flaws.encoder_step
        or flaws.joint_offset,
        "fixed cameras or a held object": scenario.fixed_cameras or cell.held.target,
        "features without images": scenario.pixel_noise is not None,
    }
    if unknown := [name for name, is_asked in asked.items() if is_asked]:
        raise ValueError(f"MujocoWorld does not model: {'; '.join(unknown)}.")


def _read_arm(urdf):
    """Links with no inertia of their own are solids in the shape of their visuals."""
    robot = ElementTree.parse(urdf).getroot()
    options = ElementTree.SubElement(robot, "mujoco")
    ElementTree.SubElement(options, "compiler", discardvisual="false", fusestatic="false")
    mimics = {}
    for joint in robot.findall("joint"):
        if (mimic := joint.find("mimic")) is not None:
            mimics[joint.get("name")] = mimic
            joint.remove(mimic)
    spec = mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"))
    spec.compiler.boundmass, spec.compiler.boundinertia = 1e-3, 1e-7
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
    for geom in spec.geoms:
        geom.density, geom.group = _DENSITY, _HIDDEN
    for name, mimic in mimics.items():
        spec.joint(name).armature = _LEAST_ROTOR
        gear = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=name, name2=mimic.get("joint"))
        gear.data[:2] = float(mimic.get("offset", 0)), float(mimic.get("multiplier", 1))
        gear.solref[0] = 4 * _STEP
    return spec


def _add_drive(spec, name, lag, friction, is_elastic):
    """A servo whose setpoint follows the command with the time constant `lag`."""
    motor = spec.joint(name)
    motor.armature, motor.frictionloss = _LEAST_ROTOR, friction
    motor.actfrclimited = mujoco.mjtLimited.mjLIMITED_FALSE  # the URDFs' efforts are placeholders
    motor.solref_friction[0], motor.solimp_friction[:2] = 4 * _STEP, 0.9999  # or it would creep
    servo = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
    servo.dyntype, servo.dynprm[0] = mujoco.mjtDyn.mjDYN_FILTEREXACT, lag
    servo.biastype = mujoco.mjtBias.mjBIAS_AFFINE
    if is_elastic:
        motor.parent.add_joint(name=f"{name}_spring", type=motor.type, axis=motor.axis)


def _add_camera(spec, tip, scenario):
    optics, bracket = scenario.optics, spec.body(tip).add_body(name="bracket")
    if scenario.mechanics.mount_ringing:
        bracket.add_joint(name="bracket", axis=(1, 0, 0))
    camera = bracket.add_body(name="optical", pos=scenario.mount_xyz, explicitinertial=True)
    camera.mass, camera.inertia, camera.ipos = _CAMERA_MASS, [_CAMERA_INERTIA] * 3, (0, 0, 0)
    view = math.degrees(2 * math.atan2(optics.height / 2, optics.focal))
    camera.add_camera(name="eye", quat=_FLIP, fovy=view)
    visual = spec.visual
    visual.global_.offwidth, visual.global_.offheight = optics.width, optics.height
    visual.headlight.ambient, visual.headlight.diffuse = [1.0] * 3, [0.0] * 3
    visual.headlight.specular, visual.quality.shadowsize = [0.0] * 3, 0
    spec.stat.extent, visual.map.znear, visual.map.zfar = 1.0, 0.02, 10.0


def _add_marker(spec, target_file):
    """OpenCV's drawing of the marker, on paper, on a wall. The target's z points into it."""
    target = yaml.safe_load(target_file.read_text())
    (marker,) = target["markers"]
    family = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{target['dictionary']}"))
    bits = np.pad(
        cv2.aruco.generateImageMarker(family, marker["id"], _TEXELS) > 0,
        _MARGIN,
        constant_values=True,
    )
    paper = np.where(bits, _WHITE, _BLACK).astype(np.uint8)
    texture = spec.add_texture(name="paper", type=mujoco.mjtTexture.mjTEXTURE_2D, nchannel=3)
    texture.height, texture.width = paper.shape
    texture.data = np.dstack([paper] * 3).tobytes()
    spec.add_material(name="paper").textures[mujoco.mjtTextureRole.mjTEXROLE_RGB] = "paper"
    body, plane = spec.worldbody.add_body(name="target", mocap=True), mujoco.mjtGeom.mjGEOM_PLANE
    half = marker["size"] * len(paper) / _TEXELS / 2
    body.add_geom(type=plane, size=(half, half, 1), quat=_FLIP, material="paper")
    grey = [_WALL / 255] * 3
    body.add_geom(type=plane, size=(2, 2, 1), pos=(0, 0, 0.002), quat=_FLIP, rgba=(*grey, 1))
