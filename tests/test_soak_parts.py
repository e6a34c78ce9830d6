"""The runner of `make soak` resumes, and never counts a failure or an old pass."""

import soak_parts
from soak_parts import Chunk


def test_only_chunks_that_have_not_passed_run_again(tmp_path):
    log, mended = tmp_path / "log", tmp_path / "mended"

    def chunk(name, ending):
        return Chunk("part", name, ["-c", f"open({str(log)!r}, 'a').write({name!r}); {ending}"])

    chunks = [chunk("a", "pass"), chunk("b", f"open({str(mended)!r})")]
    assert not soak_parts.run_all(tmp_path / "records", chunks, 1)
    mended.touch()
    assert soak_parts.run_all(tmp_path / "records", chunks, 1)
    assert soak_parts.run_all(tmp_path / "records", chunks, 1)
    assert log.read_text() == "abb"


def test_a_change_to_the_source_voids_what_has_passed(tmp_path):
    (tmp_path / "src").mkdir()
    (source := tmp_path / "src" / "module.py").write_text("x = 1")
    before = soak_parts.digest(tmp_path)
    source.write_text("x = 2")
    assert soak_parts.digest(tmp_path) != before
