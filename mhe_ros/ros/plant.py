"""`ros2 run mhe_ros plant`"""

from mhe_ros.startup import importing


def main(arguments: list[str] | None = None) -> int:
    with importing(status_if_interrupted=0):
        from mhe_ros.ros.plant_node import PlantNode
        from mhe_ros.ros.spin import ros_context, spin
    with ros_context(arguments):
        node = PlantNode()
        spin(node)
        node.destroy_node()
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
