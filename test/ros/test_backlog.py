import time

from mhe_ros.config.parse import parse_config
from mhe_ros.msg import Sample
from mhe_ros.ros.backlog import Backlog
from mhe_ros.ros.sources import Source
from mhe_ros.stream.decoder import decoders_of
from support.ros import sample
from support.systems import tank


def test_the_order_of_arrival_holds_from_one_turn_to_the_next(probe):
    model, config = tank()
    decoders = decoders_of(parse_config(config, model), probe.node.resolve_topic_name)
    fast, slow = sources = [Source(probe.node, d, print, print) for d in decoders.values()]
    publishers = {
        source: probe.node.create_publisher(Sample, source.topic, 99) for source in sources
    }
    probe.until(
        lambda: all(s.connect() and publishers[s].get_subscription_count() for s in sources)
    )
    order = [*[fast] * 10, slow] * 3
    for t, source in enumerate(order):
        publishers[source].publish(sample(t))
        time.sleep(0.01)
    backlog, taken, turns = Backlog(sources), [], 0
    while len(taken) < len(order) and turns < 100:
        turns += 1
        for batch in backlog.turn():
            taken += [source for source, _ in batch]
            time.sleep(0.008)
    assert taken == order and turns > 3 and not backlog
