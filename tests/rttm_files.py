"""One meeting's turns, as tools, people and spreadsheets write them. The fuzzer starts from these too."""

NAMES = ("Speaker 2", "host", "invitée")
TURNS = [(0.5, 2.25, "host"), (2.0, 1.5, "invitée"), (4.125, 10.0, "Speaker 2"), (20.0, 0.75, "host")]


def rttm(turns=TURNS, line="SPEAKER {id} 1 {0:.3f} {1:.3f} <NA> <NA> {2} <NA> <NA>", id="<NA>"):
    return "".join(line.format(*turn, id=id) + "\n" for turn in turns)


def cells(separator, line="SPEAKER|{id}|1|{0}|{1}|<NA>|<NA>|{2}|<NA>|<NA>"):
    return rttm(line=line.replace("|", separator), id="team meeting")


PLAIN = rttm(id="team_meeting")
NIST = """;; Made for a test
SPKR-INFO team_meeting 1 <NA> <NA> <NA> adult_female host <NA>
SPKR-INFO team_meeting 1 <NA> <NA> <NA> unknown absent <NA>
SEGMENT team_meeting 1 0.00 30.00 <NA> eval <NA> <NA>
LEXEME team_meeting 1 0.50 0.30 hello lex host 0.9
NON-SPEECH team_meeting 1 25.00 1.00 <NA> noise <NA> <NA>
;; SPEAKER team_meeting 1 26.00 1.00 <NA> <NA> absent <NA>
"""
TEXTS = {
    "pyannote": rttm(id="waveform"),
    "nemo": rttm(line="SPEAKER team_meeting 1   {0:.3f}   {1:.3f} <NA> <NA> {2} <NA> <NA>"),
    "kaldi": rttm(line="SPEAKER team_meeting 0 {0:7.3f} {1:7.3f} <NA> <NA> {2} <NA> <NA>"),
    "nist": NIST + rttm(line="SPEAKER team_meeting A {0}* {1}* <NA> <NA> {2} <NA>"),
    "eight fields": rttm(line="SPEAKER team_meeting <NA> {0} {1} <NA> <NA> {2}"),
    "confidences": rttm(line="SPEAKER team_meeting 1 {0} {1} <NA> <NA> {2} 0.85 <NA>"),
    "whole confidences": rttm(line="SPEAKER team_meeting 1 {0} {1} <NA> <NA> {2} 1 <NA>"),
    "lower case": rttm(line="speaker Team_Meeting 1 {0} {1} <na> <na> {2} <na> <na>"),
    "spaces in the id": rttm(id="C:\\takes 2024 05 12\\team meeting.WAV"),
    "quoted names": rttm(line='SPEAKER "team meeting" 1 {0} {1} NA NA "{2}" NA NA'),
    "pandas": rttm(line="SPEAKER team_meeting 1 {0} {1}   {2}  "),
    "comments": "Speaker turns\n# by hand\n\n" + PLAIN.replace("\n", "  # checked 2 3\n"),
    "exponents": rttm(line="SPEAKER team_meeting 1 {0:e} {1:e} <NA> <NA> {2} <NA> <NA>"),
    "clock": rttm(line="SPEAKER team_meeting 1 0:00:{0:06.3f} {1}s <NA> <NA> {2} <NA> <NA>"),
    "decimal commas": PLAIN.replace(".", ","),
    "tabs": cells("\t"),
    "aligned with tabs": cells("\t\t"),
    "tabs and spaces": PLAIN.replace(" 1 ", "\t1\t"),
    "commas": "type,file,channel,start,duration,a,b,name,c,d\n" + cells(",").replace("<NA>", ""),
    "semicolons": "sep=;\n" + cells(";").replace(".", ",") + ";;;;;;;;;\n",
    "empty first columns": cells(";", "||SPEAKER|{id}|1|{0}|{1}|||{2}"),
    "quoted cells": cells(",", '"SPEAKER"|"{id}"|"1"|"{0}"|"{1}"|""|""|"{2}"').replace(".", ","),
    "one cell": "".join(f'"{line}";;\n' for line in PLAIN.splitlines()),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "decomposed accents": PLAIN.replace("é", "e\u0301"),
    "unsorted": rttm(TURNS[::-1]),
    "repeated, overlapping and empty": rttm([*TURNS, TURNS[0], (5, 1, "Speaker 2"), (25, 0, "host")]),
    "a corpus": rttm([(0, 500, "host")], id="team_meeting_2") + PLAIN + rttm([(1, 1, "other")], id="team"),
}
FILES = {name: text.encode() for name, text in TEXTS.items()}
FILES |= {encoding: PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")}
FILES["joined files"] = b"".join(rttm([turn]).encode("utf-8-sig") for turn in TURNS)
FILES["mixed encodings"] = PLAIN.encode() + rttm(TURNS[1:2], id="team_meeting").encode("cp1252")
