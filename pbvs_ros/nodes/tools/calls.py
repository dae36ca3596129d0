"""Calling a running cell's services."""

import time

import rclpy
from std_srvs.srv import SetBool, Trigger

from pbvs_ros.errors import JobError
from pbvs_ros.nodes.bringup.context import ros_context
from pbvs_ros.nodes.bringup.transport import use_sockets

_TIMEOUT = 8.0  # seconds, to find the service and for its answer
_TEACH_PAUSES = (0.5, 1.0)  # seconds before each further try, which outlast a gap in the images


def call(namespace: str, request: str) -> str:
    """Send `enable`, `disable` or `teach`, and return the answer. A refusal is a `JobError`."""
    use_sockets()
    with ros_context([]):
        node = rclpy.create_node("pbvs_call", namespace=namespace, start_parameter_services=False)
        if request == "teach":
            client, message = node.create_client(Trigger, "teach"), Trigger.Request()
        else:
            client = node.create_client(SetBool, "enable")
            message = SetBool.Request(data=request == "enable")
        if not client.wait_for_service(_TIMEOUT):
            raise JobError(f"no pbvs_controller in {namespace}. Check `pbvs up` and ROS_DOMAIN_ID.")
        for pause in (0.0, *(_TEACH_PAUSES if request == "teach" else ())):
            time.sleep(pause)
            reply = client.call_async(message)
            rclpy.spin_until_future_complete(node, reply, timeout_sec=_TIMEOUT)
            if not reply.done():
                raise JobError(
                    f"pbvs_controller did not answer, so {request} may or may not be done."
                )
            if reply.result().success:
                return str(reply.result().message)
        raise JobError(f"{request} was refused: {reply.result().message}")
