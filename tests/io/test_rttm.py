from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rttm_files import FILES, NAMES, PLAIN, TURNS, rttm

from scfa import InputError, InputWarning
from scfa.errors import collect_warnings
from scfa.io.rttm import KnownTurns, Turn, read_rttm, write_rttm


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("rttm") / "turns.rttm"


@pytest.fixture(scope="module")
def read(path):
    def read(content, *inputs, seconds=30):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        known = read_rttm(path, seconds, [Path(name) for name in inputs])
        return [(turn.start, turn.stop, known.names[turn.source]) for turn in known.turns], known.names

    return read


@pytest.mark.parametrize("form", FILES)
def test_every_form_gives_the_same_turns(read, form):
    assert read(FILES[form], "team meeting.wav") == ([(a, a + length, name) for a, length, name in TURNS], NAMES)


@pytest.mark.parametrize("end", ["", " <NA>", " <NA> <NA>", " 0.5 <NA>"])
@pytest.mark.parametrize("names", [("0", "1"), ("Speaker 1", "Speaker 2"), ("../../x", "NA"), ("A, B", "guest #2")])
def test_names_stay_whole(read, names, end):
    line = "SPEAKER a 1 {0} {1} <NA> <NA> {2}" + end
    assert read(rttm([(1, 1, name) for name in names], line))[1] == names


@pytest.mark.parametrize(
    "ends",
    [("<NA> 2", "<NA> 4"), ("0.5", "1"), ("85 <NA>", "9 <NA>"), ("2 0.5", "3.5 1"), ("0.9 <NA> loud", "<NA> <NA> 7 x")],
)
def test_the_eighth_field_alone_is_the_name(read, ends):
    assert read("".join(f"SPEAKER a 1 1 1 <NA> <NA> host {end}\n" for end in ends))[1] == ("host",)


def test_a_longer_line_has_a_name_of_several_words(read):
    assert read(rttm([(1, 1, "Speaker 0"), (1, 1, "Speaker 1")]))[1] == ("Speaker 0", "Speaker 1")


@pytest.mark.parametrize("id", ["ES2002a", "Re\u0301union", "<NA>"])
def test_the_id_and_each_speakers_channel_are_written_back(path, id):
    path.write_text(f"SPEAKER {id} 0 0 1 <NA> <NA> a\nSPEAKER {id} B 1 1 <NA> <NA> b\n", "utf-8")
    origins = read_rttm(path, 30).origins_of(["b", None, "a"])
    write_rttm(path, [Turn(n, 0, 1) for n in range(3)], ["x", "y", "z"], [Path("ES2002a.Array1.wav")], origins)
    assert [line.split()[1:3] for line in path.read_text("utf-8").splitlines()] == [[id, c] for c in "B00"]


@pytest.mark.parametrize(
    ("ids", "name"),
    [(("दिन", "दान"), "दिन"), (("snr+5", "snr-5"), "snr+5"), (("sim_mix02", "sim_mix01"), "sim_mix02_ch1")],
)
def test_ids_that_differ_a_little_stay_apart(read, ids, name):
    assert read("".join(rttm([(1, 1, id)], id=id) for id in ids), f"{name}.wav")[1] == ids[:1]


@pytest.mark.parametrize("time", ["1075.5", "1075,5", "1,075.5", "1.075,5", "1'075.5", "17:55.5", "1.0755E+03"])
def test_a_time_as_people_write_it(read, time):
    assert read(f"SPEAKER\ta\t1\t{time}\t1\t\t\thost", seconds=2000)[0] == [(1075.5, 1076.5, "host")]


@pytest.mark.parametrize(
    ("id", "inputs"),
    [
        ("ES2002a", ["ES2002a.Array1-01.wav", "ES2002a.Array1-02.wav"]),
        ("ES2002a.Mix-Headset", ["ES2002a.Array1-01.wav"]),
        ("S02", ["S02_U01.CH1.wav"]),
        ("/data/Talk.flac", ["takes/talk.wav"]),
        ("sim_mix0001_ch1", ["sim_mix0001_ch2_16k.wav"]),
        ("दिन", ["दिन_1.wav", "दिन_2.wav"]),
        ("talk_mono_16k", ["talk.mp4"]),
        ("talk", ["talk_1.wav", "talk_2.wav"]),
        ("take_1.5", ["take 1.5.wav"]),
        ("réunion", ["Re\u0301union.wav"]),
        ("monday", ["monday/mic1.wav", "monday/mic2.wav"]),
        ("anything", ["-"]),
        ("anything", ["/dev/fd/63"]),
        ("anything", []),
    ],
)
def test_an_id_is_matched_leniently(read, id, inputs):
    assert read(rttm(id=id), *inputs)[1] == NAMES


@pytest.mark.parametrize(
    ("id", "name"),
    [
        ("ES2002b", "ES2002a.Array1-01.wav"),
        ("talk_2", "talk.wav"),
        ("talk", "talk2.wav"),
        ("day", "day/interview.wav"),
        ("sim_mix0001", "sim_mix0002.wav"),
        ("a_clean_1", "a_clean_2_ch1.wav"),
        ("spk_u0001", "spk_u0002.wav"),
        ("दान", "दिन.wav"),
    ],
)
def test_a_file_for_another_recording_is_refused(read, id, name):
    with pytest.raises(InputError, match=f"turns of '{id}', not of {Path(name).name}.*change the second field"):
        read(rttm(id=id), name)


def test_the_closest_of_several_ids_is_taken(read):
    text = "".join(rttm([(1, 1, name)], id=name) for name in ("a/talk.wav", "b/talk.wav", "talk_ch1", "talk_ch2"))
    assert read(text, "b/talk.wav")[1] == ("b/talk.wav",)
    assert read(text, "talk_ch2.wav")[1] == ("talk_ch2",)
    with pytest.raises(InputError, match=r"Several recordings .* fit talk\.wav"):
        read(text, "c/talk.wav")
    with pytest.raises(InputError, match="no name to choose by"):
        read(text)


def test_times_a_little_outside_are_cut(read):
    turns, _ = read(rttm([(-0.2, 1.2, "host"), (29, 1.9, "host"), (30.2, 0.5, "host")]))
    assert turns == [(0, 1, "host"), (29, 30, "host")]


def test_turns_that_only_touch_stay_apart(read):
    assert len(read(rttm([(0.1, 0.2, "host"), (0.3, 1, "host")]))[0]) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rttm([(1, 1, "a"), (29, 5, "a")]), "Line 2 .* ends at 34.00 s, past the end .* 30.00 s.*duration"),
        (rttm([(-5, 6, "a")]), "starts at -5 s"),
        (rttm([(5, -1, "a")]), "duration of -1 s"),
        (rttm([(5, 0, "a")]), "Every turn .* is empty"),
        (rttm([(5, 1, "<NA>")]), "no speaker's name"),
        (rttm([(n, 1, f"s{n}") for n in range(25)]), "25 speakers, and the limit is 24"),
        (PLAIN + "SPEAKER team_meeting 1 2.0", "Line 5 .* has 4 fields"),
        (PLAIN.replace("2.000", "nan"), "Line 2 .* 'nan' where a time belongs"),
        (PLAIN.replace("2.000", "about 2.000"), "'about' where a time belongs"),
        (PLAIN.replace("2.000", "2,000"), "2,000, and other times have a decimal point"),
        (PLAIN.replace("SPEAKER", "SPEKAER", 1), "Line 1 .* starts with 'SPEKAER'"),
        ("SPEAKER,a,1,0,5,2,25,<NA>,<NA>,host", "more numbers than"),
        ("0.5\t2.75\thost\n", "holds no turns"),
        (b"", "holds no turns"),
        (bytes(range(256)), "holds no turns"),
    ],
)
def test_bad_turns_get_an_error_that_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rttm([(1, 1, "host"), (2, 0, "guest")]), "every turn of 'guest' is empty"),
        (rttm([(1, 1, "host"), (2, 1, "Host")]), "'Host' and 'host' are taken as different"),
        (rttm([(1, 1, "ведущий")]).encode("cp1251"), "save it as UTF-8"),
        (rttm([(1, 1, "a 0"), (2, 1, "a 1")], "SPEAKER talk 1 {} {} <NA> <NA> {} <NA>"), "taken as confidences"),
        (rttm(id="talk") + rttm(id="<NA>"), "'<NA>' are left out"),
    ],
)
def test_a_doubt_is_told(read, content, message):
    with pytest.warns(InputWarning, match=message):
        read(content, "talk.wav")


@settings(max_examples=60)
@given(
    st.lists(st.text(st.characters(exclude_characters="/\0"), min_size=1, max_size=12), min_size=1, max_size=2),
    st.lists(st.integers(0, 3_600_000), min_size=2, max_size=12, unique=True),
)
def test_what_is_written_reads_back(path, names, milliseconds):
    times = [count / 1000 for count in sorted(milliseconds)]
    turns = [Turn(n % 2, *span) for n, span in enumerate(zip(times[::2], times[1::2], strict=False))]
    inputs = [Path(f"{name}.wav") for name in names]
    write_rttm(path, turns, ["source_1", "source_2"], inputs)
    assert {len(line.split()) for line in path.read_text("utf-8").splitlines()} == {10}
    read = read_rttm(path, 3600, inputs).turns
    assert [(t.source, t.start, t.stop) for t in read] == [(t.source, t.start, t.stop) for t in turns]


@settings(max_examples=100)
@given(st.sampled_from(list(FILES.values())), st.integers(0, 250), st.integers(0, 6), st.binary(max_size=4))
def test_a_damaged_file_gives_valid_turns_or_an_input_error(read, data, place, length, patch):
    with suppress(InputError), collect_warnings():
        turns, names = read(data[:place] + patch + data[place + length :], "team meeting.wav")
        assert all(0 <= start < stop <= 30 for start, stop, _ in turns)
        assert list(names) == sorted({name for *_, name in turns})


def test_an_output_is_named_after_the_speaker_whose_turns_agree_best():
    known = KnownTurns(("brief", "endless"), (Turn(1, 0, 60), Turn(0, 10, 12)))
    assert known.best_match([Turn(0, 9.5, 12.5)]) == "brief"
    assert known.best_match([Turn(0, 0, 50)]) == "endless"
    assert known.best_match([]) is None
    assert known.names_of(3) == ["brief", "endless", None]
