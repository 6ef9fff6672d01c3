import numpy as np

from bss_plugin.data import sampling


def test_runs_orbits_and_visits():
    minutes = np.array([0, 1, 2, 4, 5, 9, 10, 96, 97, 2000, 2001]) / 1440
    assert sampling.runs(minutes).tolist() == [0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 3]
    assert sampling.orbits(minutes).tolist() == [1] * 7 + [2, 2, 3, 3]
    assert sampling.visits(minutes).tolist() == [1] * 9 + [2, 2]


def test_long_cadence_is_one_orbit_and_one_time_one_run():
    assert set(sampling.orbits(np.arange(50) / 48)) == {1}
    assert sampling.runs(np.array([3.0])).tolist() == [0]


def test_lost_exposures_do_not_split_an_orbit():
    orbit = np.arange(0, 42, 3.0)
    lost = np.delete(orbit, np.s_[5:12])  # a gap of 24 minutes
    time = np.concatenate([orbit, 96 + lost, 192 + orbit]) / 1440
    assert np.bincount(sampling.orbits(time)).tolist() == [0, 14, 7, 14]
    assert len(set(sampling.runs(time))) == 4


def test_a_short_occultation_still_parts_two_long_views():
    time = np.concatenate([np.arange(0, 70, 2.0), np.arange(96, 166, 2.0)]) / 1440
    assert set(sampling.orbits(time)) == {1, 2}
