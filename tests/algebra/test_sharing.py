"""The work that the steps of one search share."""

import numpy as np

from framework._algebra import sharing
from framework._algebra.sharing import shared, sharing_work


@shared
def doubled(numbers):
    return 2 * numbers


def test_work_is_shared_within_a_search_and_no_longer():
    with sharing_work():
        first = doubled(np.ones(3))
        assert doubled(np.ones(3)) is first
    assert doubled(np.ones(3)) is not first
    with sharing_work():
        assert doubled(np.ones(3)) is not first


def test_an_argument_that_has_changed_in_place_is_worked_out_again():
    numbers = np.ones(3)
    with sharing_work():
        doubled(numbers)
        numbers[1] = 5
        assert doubled(numbers).tolist() == [2, 10, 2]


def test_nothing_is_kept_once_there_is_no_room(monkeypatch):
    monkeypatch.setattr(sharing, "_MOST_BYTES", 60)
    with sharing_work():
        assert doubled(np.ones(3)) is doubled(np.ones(3))
        assert doubled(np.zeros(3)) is not doubled(np.zeros(3))
