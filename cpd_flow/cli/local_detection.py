"""Running the detector in this process, for `cpd-flow detect` and `cpd-flow demo`.

The readings go through the same dataflow as a worker's. `LocalDetection` watches what passes, so that
afterwards it can give totals, warn of series that were not properly watched, and write the HTML report.

A key is *blind* while it cannot raise an alarm, as when it is still learning or rests after a change.

A *cohort* is a group of keys with the same settings. A *pool* is a group of sensors that are judged together.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from cpd_flow import config
from cpd_flow.alerts.parsing import Received
from cpd_flow.cli.common import say
from cpd_flow.cli.event_lines import event_line, unit_of
from cpd_flow.cli.event_topic import wording_for
from cpd_flow.config.options import Options
from cpd_flow.core.batch import Batch
from cpd_flow.core.events import AnyEvent, Event, Silence, Summary
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.plurals import plural
from cpd_flow.core.prepare.chain import Chain
from cpd_flow.core.prepare.counter import BLANK
from cpd_flow.core.readings import Reading
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.status.blindness import Blindness, in_notes
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.methods.interface import needs_of
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.rules import MAX_POOLS
from cpd_flow.methods.pooled.status import notes_on
from cpd_flow.operators.context import Context
from cpd_flow.report.outline import Outline
from cpd_flow.report.page import Page
from cpd_flow.tuning.people import what_epsilon_covers
from cpd_flow.worker.local import run_locally

_WHY_LEFT_OUT = {
    "late": "out of order in time",
    "no_timestamp": "with no time; see --time",
    "repeated_timestamp": "with a time that their series had already had",
    "long_interval": "too long after their meter's last to give a rate; widen --every",
    "no_pool": "with no label for --pool-by",
    "no_member": "with no label for --member-by",
}


class LocalDetection:
    """One run over some readings. Call `run`, and then ask for the totals, warnings and report."""

    def __init__(self, options: Options, report: str | None, source: str) -> None:
        """`source` says in the report where the readings came from."""
        self._options, self._report = options, report
        self._sensors, secret = config.Sensors(options), config.noise_secret(options)
        # These two options change which readings of a file are used, so each choice must get its own noise.
        self._secret = secret and secret + f" {options.late} {options.duplicates}".encode()
        self._settings = self._sensors.settings_of
        self.page = Page(source, wording_for(options, always_dated=True))
        self._points = _PointCounter(self._settings, self.page if report else None)
        self._board: Board | None = None
        self._events: Counter[str] = Counter()
        self._pending: set[str] = set()
        self._rejected: Counter[str] = Counter()
        self._cohorts: list[Cohort] = []
        self._blindness = Blindness()
        self._needing_attention: list[tuple[str, str]] = []  # keys that need attention, and why

    def run(self, readings: Iterable[tuple[str, Reading]], publish: Callable[[Event], None]) -> None:
        def note(event: AnyEvent) -> None:
            if self._report:
                self.page.add(Received.locally(event))
            if isinstance(event, Summary | Silence):
                return
            self._events[event.type] += 1
            if event.type == "alarm":
                self._pending.add(event.key)
            else:
                self._pending.discard(event.key)
            publish(event)

        context = Context(
            self._settings, pools=self._sensors.pools, secret=self._secret, summaries=bool(self._report),
            labels=self._sensors.labels_of, late=self._options.late, duplicates=self._options.duplicates,
            see_cohort=self._follow, finite=True,
        )  # fmt: skip
        if self._sensors.pools:
            readings = _checked_for_pools(readings, self._settings)
        run_locally(self._points.follow(readings), context, note)
        self._rejected, self._board = (
            context.stats.rejected,
            context.pooling.board if context.pooling else None,
        )
        for cohort in self._cohorts:
            if traits_of(cohort.settings).watches_keys:
                self._needing_attention += self._blindness.conclude(cohort.survey())

    def _follow(self, cohort: Cohort) -> None:
        """Have a new cohort of keys tell us of its points, and of when it could not have raised an alarm."""
        cohort.see_points, cohort.method.on_blind = self._points.see, self._blindness.see
        self._cohorts.append(cohort)

    def in_words(self, event: Event) -> str:
        return event_line(event, self._settings(event.key))

    def totals(self) -> str:
        readings = self._points.readings
        count = readings.total() - self._rejected["repeated_timestamp"] * (self._options.duplicates != "keep")
        return (
            f"{plural(count, 'reading')} in {len(readings):,} series: "
            f"{plural(self._events['alarm'], 'alarm')}, "
            f"{plural(self._events['change_point'], 'change-point')}"
        )

    def promise(self) -> list[str]:
        """Sentences that say what the privacy guarantee covers."""
        return what_epsilon_covers(self._sensors.all_settings)

    def warnings(self) -> list[str]:
        short: dict[str, list[str]] = defaultdict(list)
        for key in (key for key in self._points.readings if traits_of(self._settings(key)).watches_keys):
            least, in_words = _least_to_test(self._settings(key))
            if self._points.counts[key] < least:
                short[in_words].append(key)
        found = [
            f"{len(keys):,} series too short to test (under {least}): {_some(keys)}"
            for least, keys in short.items()
        ]
        if self._pending:
            found.append(
                f"{plural(len(self._pending), 'alarm')} still pending at the end, with too few later "
                f"readings to locate the change: {_some(sorted(self._pending))}"
            )
        for reason, count in self._rejected.most_common():
            why = _WHY_LEFT_OUT.get(reason, reason.replace("_", " "))
            found.append(f"the detector left out {plural(count, 'reading')} ({why})")
        if self._sensors.has_pools:
            found += notes_on(self._board)
        named = {key for keys in short.values() for key in keys}
        return found + in_notes([(key, text) for key, text in self._needing_attention if key not in named])

    def write_report(self, notes: list[str]) -> None:
        if not self._report:
            return
        charts = self.page.charts
        for key, stretches in self._blindness.stretches.items():
            if key in charts and charts[key].outline:
                charts[key].blind = list(stretches)
        is_raw = self.page.is_raw
        if not is_raw:  # a page of pools must not name members, as the notes that were passed in may
            notes = notes_on(self._board) if self._sensors.has_pools else []
        tables = [f"settings by pattern: {table}" for table in self._options.sensors if is_raw]
        chosen = {"method": self._sensors.general.settings.method} | config.chosen_settings(self._options)
        self.page.write(self._report, notes + tables, chosen)
        say(f"wrote {self._report}, which shows {'raw readings' if is_raw else 'no raw readings'}")


def _least_to_test(settings: Settings) -> tuple[int, str]:
    """The fewest points in which a change can be found, and that in words."""
    least = needs_of(settings).blind
    length = plural(least, unit_of(settings))
    if TRAITS[settings.method].has_window:
        return least, f"one window of {length}"
    return least, f"about {length}, which {settings.method} needs to learn a sensor"


def _some(keys: list[str]) -> str:
    return ", ".join(map(repr, keys[:5])) + (", ..." if len(keys) > 5 else "")


class _PointCounter:
    """Counts each key's readings, and the points that the detector makes of them.

    The two differ under `counter` and `every`. Given a `page`, it also draws each key's points there, unless
    the key is in a pool.
    """

    def __init__(self, settings: Callable[[str], Settings], page: Page | None) -> None:
        self._settings, self._page = settings, page
        self.readings: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self._outlines: dict[str, Outline] = {}
        self._last: dict[str, float] = {}

    def follow(self, readings: Iterable[tuple[str, Reading]]) -> Iterator[tuple[str, Reading]]:
        """Pass readings on to the detector, counting them."""
        counts = self.readings
        for item in readings:
            key = item[0]
            if self._page and key not in counts and not self._settings(key).pool_by:
                self._page.charts[key].outline = self._outlines[key] = _empty_outline(self._settings(key))
            counts[key] += 1
            yield item

    def see(self, points: Batch) -> None:
        """Count a batch of points that the detector has made."""
        for key, count in zip(points.keys, points.entries["count"].tolist(), strict=True):
            self.counts[key] += count
        if points.keys and points.keys[0] in self._outlines:  # a batch's keys all have the same settings
            for key, value, time, _ in points.rows():
                if abs(value) != BLANK:  # a counter's reset has no rate, so the last one is drawn again
                    self._last[key] = value
                self._outlines[key].add(self._last.get(key, 0.0), time)


def _empty_outline(settings: Settings) -> Outline:
    shows = "rate" if settings.counter else ""
    if settings.every is not None:
        shows = f"mean {shows + ' ' if shows else ''}in bins of {settings.every}"
    return Outline(shows, *Chain(settings).first_indices([0]))


def _checked_for_pools(
    readings: Iterable[tuple[str, Reading]], settings_of: Callable[[str], Settings]
) -> Iterator[tuple[str, Reading]]:
    """Pass readings on, but raise `ValueError` if they have no timestamps or name too many pools."""
    names: set[object] = set()
    for key, reading in readings:
        if (pool_by := settings_of(key).pool_by) is None:
            yield key, reading
            continue
        if reading.timestamp is None and not names:
            raise ValueError(f"pools go by timestamps, and {key!r} has none; name a --time column")
        names.add(reading.labels and reading.labels.get(pool_by))
        if len(names) > MAX_POOLS:
            raise ValueError(
                f"{pool_by!r} names over {MAX_POOLS:,} pools, which is the limit; check --pool-by"
            )
        yield key, reading
