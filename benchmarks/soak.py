"""Ten million faulty messages through the stream that the node and `replay` share."""

import itertools
from collections.abc import Iterator

from benchmarks import field
from benchmarks.measure import Figure, resident_megabytes

MESSAGES = 10**7


def figures() -> Iterator[Figure]:
    judge, sizes = field.Judge(), []
    stream = judge.stream
    for k, message in enumerate(itertools.islice(field.messages(seed=0), MESSAGES), 1):
        stream.push(message)
        if k % 100_000 == 0:
            sizes.append(resident_megabytes())
    stream.finish()
    print(*(f"{topic}: {tally}" for topic, tally in stream.tallies.items()), "", sep="\n")
    used = sum(tally.used for tally in stream.tallies.values())
    unknown = MESSAGES - judge.accounted_for
    yield Figure("messages neither used nor dropped with a reason", unknown, 0, 0)
    yield Figure("share of the messages used", used / MESSAGES, least=0.9)
    yield Figure("resets", stream.resets, 0, 0)
    yield Figure("estimates", judge.estimates)
    yield Figure("those that are `ok`", judge.ok)
    yield Figure("`ok`, and more than 6 std off", judge.wrong, most=judge.estimates / 1000)
    yield Figure("not finite", judge.not_finite, 0, 0)
    yield Figure("stamps that did not increase", judge.not_later, 0, 0)
    yield Figure("MB more than after a million messages", sizes[-1] - sizes[9], most=5)
