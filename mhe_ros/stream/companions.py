"""Topics that share their stamps, so that an estimate can wait for all of their readings."""

from mhe_ros.config.records import Config
from mhe_ros.config.topics import full_name, topic_of

# For so many samples, a topic that has not been heard yet may turn out to be one.
_FIRST_SAMPLES = 20
_SLOWEST = 250  # samples until a companion's second message


class Companions:
    def __init__(self, config: Config) -> None:
        sensors = [m for m in config.measurements if m.constant is None]
        self._topics = len({full_name(topic_of(sensor)) for sensor in sensors})
        self._paces: dict[str, tuple[float, float]] = {}  # the last stamp, and the step to it
        self._sharing: set[str] = set()
        self._awaited: set[str] = set()
        self._opener, self._samples = "", 0

    def open(self, topic: str, t: float) -> bool:
        """That topic has begun a new sample. Returns whether others are expected for it."""
        if self._topics <= 1:
            return False
        for absent in self._awaited:  # It is not waited for again, unless it may just be slow.
            if self._paces[absent][1] or self._samples > _SLOWEST:
                self._sharing.discard(absent)
        self._note(topic, t)
        self._opener, self._samples = topic, self._samples + 1
        if self._sharing:
            paces = self._paces
            self._awaited = {
                other
                for other in self._sharing
                if other != topic and t - paces[other][0] > self._soonest(other, topic)
            }
        else:
            self._awaited.clear()
        return self._is_waiting()

    def join(self, topic: str, t: float) -> bool:
        """It has added to the newest sample. Returns whether still others are expected."""
        self._note(topic, t)
        if topic != self._opener:
            self._sharing |= {topic, self._opener}
        self._awaited.discard(topic)
        return self._is_waiting()

    def _soonest(self, other: str, topic: str) -> float:
        """A slower topic is due at the sample that is nearest to its own step."""
        own, theirs = self._paces[topic][1], self._paces[other][1]
        return theirs - max(0.5 * own, 0.4 * theirs * (theirs < 1.8 * own))

    def _is_waiting(self) -> bool:
        is_early = len(self._paces) < self._topics and self._samples <= _FIRST_SAMPLES
        return bool(self._awaited) or is_early

    def _note(self, topic: str, t: float) -> None:
        last, step = self._paces.get(topic, (t, 0.0))
        if t > last or not step:  # A lost message must not make it seem slower.
            self._paces[topic] = t, min(t - last, 1.1 * step) if step else t - last
