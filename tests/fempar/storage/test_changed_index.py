"""An index that is not as it was written does not load, in any version of the format."""

import json
import re
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from fempar.solution import load
from fempar.storage.opening import open_output
from timestepping.results import Stats

ENTRY = r'(?s)<Grid Name="\d.*?</Grid>\n|<DataSet .*?\n'


@pytest.fixture
def version_1(path):
    shutil.copytree(Path(__file__).parent / "version_1", path.parent, dirs_exist_ok=True)
    return path.read_text()


@pytest.fixture(params=["finished", "unfinished"])
def sealed(request, path, make_solution):
    solution = make_solution()
    with open_output(path, solution._space, heat_flow=solution._heat_flow) as writer:
        for t, state in zip(solution.t, solution.u, strict=True):
            writer.append(t, state)
        if request.param == "finished":
            writer.finish(solution.stats)
        return path.read_text()


def with_changed_entries(text):
    for entry in re.findall(ENTRY, text):
        yield text.replace(entry, "")
        yield text.replace(entry, entry * 2)
        yield text.replace(entry, re.sub(r'((?:Value|timestep)="0\.)', r"\g<1>1", entry))


def header_of(text):
    return re.search(r"<\?fempar (.*)\?>", text)[1]


def with_header(text, **changes):
    return text.replace(header_of(text), json.dumps(json.loads(header_of(text)) | changes))


def assert_refused(path, texts):
    for text in texts:
        path.write_text(text)
        with pytest.raises(ValueError, match="damaged"):
            load(path)


def test_a_lost_doubled_or_changed_entry(path, sealed):
    assert_refused(path, with_changed_entries(sealed))


def test_an_index_cut_after_an_entry_and_closed_again(path, sealed):
    tail = sealed.rpartition("?>")[2]
    assert_refused(path, (sealed[: entry.end()] + tail for entry in re.finditer(ENTRY, sealed)))


def test_any_change_to_the_header(path, sealed):
    header = json.loads(header_of(sealed))
    changes = [{key: None if value else True} for key, value in header.items()]
    changes += [{"version": 1}, {"version": 0}, {"symmetry": "cylindrical"}, {"stats": {"steps": 1}}]
    changes += [{"boundaries": header["boundaries"][::-1]}, {"extra": 1}]
    assert_refused(path, (with_header(sealed, **change) for change in changes))
    assert_refused(path, [re.sub(r', "checksum": \d+', "", with_header(sealed, version=1))])


def test_other_line_ends_are_no_damage(path, sealed):
    path.write_text(sealed, newline="\r\n")
    assert len(load(path).t) == 3


def test_version_1_is_compared_with_its_data(path, version_1):
    assert_refused(path, with_changed_entries(version_1))
    changes = [{"version": 2}, {"fields": ["v", "u"]}, {"coupled": False}, {"complex": True}]
    changes += [{"steady": True}, {"heat_flows": [["top"], ["top"]]}, {"degree": 1}]
    assert_refused(path, (with_header(version_1, **change) for change in changes))


@pytest.mark.parametrize("stats", [None, {"steps": 0}])
def test_version_1_may_have_been_killed_before_it_listed_a_state(path, version_1, stats):
    path.write_text(with_header(version_1.replace(re.findall(ENTRY, version_1)[-1], ""), stats=stats))
    assert_array_equal(load(path).t, [0])


def test_version_1_may_share_its_data_with_a_longer_copy(path, version_1):
    shutil.copy(path, path.with_stem("longer"))
    path.write_text(version_1.replace(re.findall(ENTRY, version_1)[-1], ""))
    assert_array_equal(load(path).t, [0])


def test_version_1_is_resumed_and_sealed(path, version_1, read_with_meshio):
    old = load(path)

    def flow(*_):
        return 7.0

    flow.names = old._heat_flow.names
    with open_output(path, old._space, fields=old.fields, heat_flow=flow, resume=True) as writer:
        writer.append(0.75, 2 * old.u[1])
        writer.finish(Stats())
    longer = load(path)
    assert_array_equal(longer.u, [*old.u, 2 * old.u[1]])
    assert_array_equal(longer["v"].heat_flow("top"), [10, 10.5, 7])
    assert read_with_meshio(path)[0] == [0, 0.5, 0.75]
    assert_refused(path, [with_header(path.read_text(), symmetry=None)])
