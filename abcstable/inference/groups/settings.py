"""The tuned numbers for many groups. They were tuned on the benchmark `groups`."""

from typing import NamedTuple


class Settings(NamedTuple):
    # Simulations. Groups of one design share theirs, and get those of one times the root of their number.
    for_one: int = 12_000
    in_all: int = 130_000  # That is cut so that all the designs together take about so many.
    fewest: int = 4000  # Unless a budget says so, no design gets fewer.
    pilot_share: float = 0.1  # Each pilot takes this share of them.
    pilots: tuple[int, int] = (2, 6)  # The fewest and the most.
    settled: float = 0.3  # They end when no proposal's log width falls by more, on average over the axes.
    pilot_steps: int = 300
    trial_steps: int = 600  # Networks are trained so long to compare two sets of features.
    power: float = 0.4  # A proposal covers each group's posterior under this power of its likelihood.
    least_rows: int = 25  # That is lowered until so many effective rows show where it lies.
    located_by: int = 6000  # Those are among so many of the latest rows.
    components: int = 4
    draws: int = 2000  # of each group

    # In a hierarchy, a proposal is the posterior made wider: by the first factor where a group's own
    # parameters vary, and by the second where they follow the common ones, of which one group tells little.
    widening: tuple[float, float] = (2.0, 3.5)
    tied_pilots: int = 2  # So many more pilots narrow the proposals in that way.

    # The sampler of a hierarchy.
    chains: int = 48
    warm_up: tuple[int, int] = (80, 40)  # Its sweeps from a cold start, and from a pilot's draws.
    pilot_sweeps: int = 20
    sweeps: int = 168
    thin: int = 4
    most_doublings: int = 2  # It goes on for as long again, up to so many times, while its chains disagree.
    enough: tuple[float, float] = (400, 1.04)  # It stops at this ESS and R-hat.
    adaptation: int = 10  # The steps are fitted again after so many sweeps of the warm-up.
    acceptance: float = 0.3
    cheap_steps: int = 2  # A population's keys are moved so often in each sweep, with no likelihood.


SETTINGS = Settings()
