"""`ros2 run mhe_ros estimator`"""

import gc
import logging

from mhe_ros.startup import importing


def main(arguments: list[str] | None = None) -> int:
    with importing(status_if_interrupted=0):
        from mhe_ros.ros.node import EstimatorNode
        from mhe_ros.ros.spin import LogForwarder, ros_context, spin
    with ros_context(arguments):
        node = EstimatorNode()
        logger = logging.getLogger("mhe_ros")
        logger.addHandler(LogForwarder(node))
        logger.setLevel(logging.INFO)
        logger.propagate = False
        try:
            if not node.start_by_itself():
                return 2
            gc.freeze()  # A full collection over Numba's objects would take many periods.
            spin(node)
            return 0
        finally:
            node.close()
            node.destroy_node()


if __name__ == "__main__":
    raise SystemExit(main())
