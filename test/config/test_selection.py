import pytest
from support.cells import DOTS

from pbvs_ros.config.cell import cell_text, load_cell
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.selection import Selection
from pbvs_ros.config.target_file import cell_targets, select_target
from pbvs_ros.errors import InputError

TAG = "{kind: markers, dictionary: 4X4_50, markers: [{id: 8, size: 0.12}]}"


def cell_with(folder, targets):
    (folder / "dots.target.yaml").write_text(DOTS)
    (folder / "tag.target.yaml").write_text(TAG)
    values = {"target": "dots.target.yaml", "targets": targets}
    (folder / "cell.yaml").write_text(parameter_text(values))
    return load_cell([folder / "cell.yaml"])


def test_a_target_is_chosen_by_name_and_id(tmp_path):
    cell = cell_with(tmp_path, ["tag.target.yaml", "dots.target.yaml"])
    (copy := tmp_path / "elsewhere/cell.yaml").parent.mkdir()
    copy.write_text(cell_text(cell))
    assert len(cell_targets(load_cell([copy]))) == 2
    assert type(select_target(cell)) is type(select_target(cell, "dots"))
    own, other = select_target(cell, "tag"), select_target(cell, "tag.target", 0)
    assert (own.markers[0].id, other.markers[0].id) == (8, 0)
    assert (own.points == other.points).all() and (own.cells != other.cells).any()


@pytest.mark.parametrize(
    ("name", "id", "words"),
    [("box", -1, "Choose from: dots, tag"), ("", 3, "takes no id"), ("tag", 50, "0 to 49")],
)
def test_a_wrong_choice_names_the_right_ones(tmp_path, name, id, words):
    with pytest.raises(InputError, match=words):
        select_target(cell_with(tmp_path, ["tag.target.yaml"]), name, id)


def test_two_targets_may_not_share_a_name(tmp_path):
    with pytest.raises(InputError, match='both named "dots"'):
        cell_targets(cell_with(tmp_path, ["other/dots.yaml"]))


@pytest.mark.parametrize("text", ["", "[]", '{"id": "3"}', '{"id": true}', '{"tag": 3}'])
def test_a_selection_is_read_strictly(text):
    assert Selection.read(Selection(4, "tag", 2).text()) == Selection(4, "tag", 2)
    with pytest.raises(InputError):
        Selection.read(text)
