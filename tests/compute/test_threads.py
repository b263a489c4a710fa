import threading
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfa.compute.threads import map_ahead, map_chunks, using_threads

WAIT = 30


@given(st.integers(1, 4), st.integers(1, 3), st.integers(0, 9), st.integers(1, 5))
def test_pieces_and_their_chunks_come_back_in_order(threads, at_once, count, size):
    def piece(number):
        return map_chunks(lambda some: (number, some.start), 7, size)

    with using_threads(threads):
        results = list(map_ahead(piece, range(count), at_once))
    assert results == [[(number, start) for start in range(0, 7, size)] for number in range(count)]


def test_two_pieces_run_together_and_are_read_by_the_caller():
    together, readers = threading.Barrier(2, timeout=WAIT), set()

    def read():
        for number in range(4):
            readers.add(threading.get_ident())
            yield number

    with using_threads(2):
        assert sorted(map_ahead(lambda _: together.wait(), read(), 2)) == [0, 0, 1, 1]
    assert readers == {threading.get_ident()}


def test_an_idle_thread_helps_with_the_chunks_of_a_piece():
    together = threading.Barrier(2, timeout=WAIT)
    with using_threads(2):
        (places,) = map_ahead(lambda _: map_chunks(lambda _: together.wait(), 2, 1), [0], 2)
    assert sorted(places) == [0, 1]


def test_pieces_that_fill_the_pool_may_work_ahead_themselves():
    together = threading.Barrier(2, timeout=WAIT)

    def piece(number):
        together.wait()
        return list(map_ahead(lambda item: (item + number, threading.get_ident()), range(2))), threading.get_ident()

    with using_threads(2):
        for number, (results, thread) in enumerate(map_ahead(piece, range(2), 2)):
            assert results == [(number, thread), (number + 1, thread)]


def test_an_error_in_a_chunk_reaches_the_caller():
    with using_threads(3), pytest.raises(ZeroDivisionError):
        list(map_ahead(lambda number: map_chunks(lambda some: 1 / (some.start - number), 4, 1), [9, 2, 9], 2))


def test_work_ends_once_the_caller_has_stopped():
    stopped, ended, chunks = threading.Event(), threading.Event(), []

    def piece(number):
        if number:
            try:
                stopped.wait(WAIT)
                map_chunks(chunks.append, 3, 1)
            finally:
                ended.set()

    with using_threads(2):
        results = map_ahead(piece, range(2), 2)
        next(results)
        results.close()
        stopped.set()
    assert ended.wait(WAIT)
    assert not chunks


def test_a_helper_that_never_starts_keeps_no_array_alive():
    together = threading.Barrier(2, timeout=WAIT)

    def piece(_):
        together.wait()
        array = np.zeros(4)
        reference = weakref.ref(array)
        map_chunks(array.__getitem__, 4, 1)
        del array
        is_freed = reference() is None
        together.wait()
        return is_freed

    with using_threads(2):
        assert list(map_ahead(piece, range(2), 2)) == [True, True]
