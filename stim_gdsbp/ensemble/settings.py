"""The presets. Each folder defines its own settings, which depend on the effort but never on the model."""

import math
from typing import NamedTuple

from stim_gdsbp.ensemble.estimates.ranking import RankingSettings
from stim_gdsbp.ensemble.gaps.state import GapSettings
from stim_gdsbp.ensemble.search.completion import CompletionSettings
from stim_gdsbp.ensemble.search.runner_up import ForcingSettings
from stim_gdsbp.ensemble.search.state import SearchSettings
from stim_gdsbp.ensemble.shortcut.settle import ShortcutSettings
from stim_gdsbp.ensemble.trellis.summing import TrellisSettings

_GAP_PER_EFFORT = 1.5  # nats more for each factor of e


class Settings(NamedTuple):
    """The defaults are the accurate preset."""

    shortcut: ShortcutSettings = ShortcutSettings()
    ranking: RankingSettings = RankingSettings()
    search: SearchSettings = SearchSettings()
    trellis: TrellisSettings = TrellisSettings()
    gaps: GapSettings = GapSettings()


_PRESETS = {
    "accurate": Settings(),
    "fast": Settings(
        ShortcutSettings(safe_gap=4.0, largest_gap=10.0),
        RankingSettings(close_lead=6.0),
        SearchSettings(
            completion=CompletionSettings(lanes=5),
            forced_steps=1,
            price=4e-2,
            discount=0.22,
            max_steps=8,
        ),
    ),
    "best": Settings(
        ShortcutSettings(safe_gap=10.0, largest_gap=14.0),
        RankingSettings(close_lead=16.0),
        SearchSettings(
            completion=CompletionSettings(lanes=14),
            forcing=ForcingSettings(max_doubt=14.0, outside_doubt=3.0, max_checks=1024, few_checks=1024),
            reach=4.0,
            forced_steps=200,
            price=3e-4,
            max_steps=200,
        ),
        TrellisSettings(close_lead=3.0),
    ),
}


def settings_for(preset: str, effort: float, seed: int) -> Settings:
    """Effort multiplies the numbers of steps and lookups, and widens the gap that a shot needs to go without them."""
    shortcut, ranking, search, trellis, gaps = _PRESETS[preset]
    lanes = math.ceil(search.completion.lanes * max(math.sqrt(effort), 0.25))
    search = search._replace(
        completion=search.completion._replace(lanes=lanes),
        seed=int(seed) % (2**63 - 25),
        forced_steps=max(round(search.forced_steps * effort), 1),
        least_work=math.ceil(search.least_work * effort),
        most_work=math.ceil(search.most_work * min(effort, 1)),  # a lookup cannot pause
        price=search.price / effort / effort,
        max_steps=math.ceil(search.max_steps * effort),
    )
    safe_gap = max(shortcut.safe_gap + _GAP_PER_EFFORT * math.log(effort), 1.0)
    return Settings(shortcut._replace(safe_gap=safe_gap), ranking, search, trellis, gaps)
