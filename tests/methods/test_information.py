import numpy as np
import pytest

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.episodes import merge_bouts
from ethobase.methods.information import bits_per_spike, partner_information, sex_information
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit


def simulate(sexes, female=1, male=1, block_s=100):
    rng = np.random.default_rng(0)
    session = simulate_encounters(rng, sexes, block_s)
    episodes = merge_bouts(session.episodes, session.partner_sex, session.partner)
    return simulate_unit(rng, session, 10, female, male), episodes, session.blocks


def by_definition(spikes, stimuli):
    seconds = np.array([intervals.duration(each) for each in stimuli])
    rates = np.array([intervals.contains(each, spikes).sum() for each in stimuli]) / seconds
    chance = seconds / seconds.sum()
    ratio = rates / (chance @ rates)
    return np.sum(chance * ratio * np.log2(ratio))


def test_known_values():
    assert bits_per_spike([[8, 0, 0, 0], [2, 2, 2, 2], [0] * 4], [3] * 4).tolist() == [2, 0, 0]


def test_both_measures_equal_their_definition_inside_the_observed_time():
    spikes, episodes, blocks = simulate("FMMF", 1, 3)
    observed = [[20, 150], [170, 390]]
    stimuli = [episodes.times[episodes.partner == each] for each in range(4)]
    stimuli = [intervals.intersect(each, observed) for each in stimuli]
    partner = partner_information(spikes, episodes, blocks, observed)
    assert partner.bits == pytest.approx(by_definition(spikes, stimuli))
    assert partner.p < 0.05

    baseline = intervals.subtract(observed, episodes.times)
    bits = [
        by_definition(
            spikes, [baseline, np.r_[stimuli[0], stimuli[a]], np.r_[stimuli[b], stimuli[c]]]
        )
        for a, b, c in [(3, 1, 2), (1, 2, 3), (2, 1, 3)]
    ]
    sex = sex_information(spikes, episodes, blocks, observed)
    assert sex.bits == pytest.approx(bits[0])
    assert sorted(sex.shuffled_bits) == pytest.approx(sorted(bits[1:]))
    assert sex.bits > max(sex.shuffled_bits)


@pytest.mark.parametrize(("sexes", "others"), [("FMM", 2), ("FMMFM", 9), ("FM" * 15, 200)])
def test_every_other_assignment_is_used_up_to_a_limit(sexes, others):
    assert len(sex_information(*simulate(sexes, block_s=30)).shuffled_bits) == others


@pytest.mark.parametrize(
    ("method", "sexes"),
    [(partner_information, "F"), (sex_information, "FM"), (sex_information, "FFF")],
)
def test_too_few_partners_is_not_analysable(method, sexes):
    with pytest.raises(NotAnalysable, match="partners"):
        method(*simulate(sexes))
