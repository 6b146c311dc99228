"""Files that are damaged, or built to be costly, get a clear refusal in little memory."""

import io
import json
import os
import tracemalloc
import zipfile

import numpy as np
import pytest

import gpu_pricer as gp

from . import fuzz
from .helpers import DATA, PAPER

CLEAN = (DATA / "contract-v1.toml").read_text()
POLICY = DATA / "policy-v1-regression.npz"


def assert_refused(read, path, message):
    tracemalloc.start()
    try:
        with pytest.raises(gp.InputError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 20 * path.stat().st_size + 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("95.5", '"' + "1" * 20_000 + 'x"'), "line 4: a text is longer than the limit of 1,000"),
        (CLEAN.replace("95.5", "1" * 20_000), "line 4: a key or a number is longer"),
        (CLEAN + "a" + ".a" * 2000 + " = 1", "key is nested too deeply; the limit is 8"),
        (CLEAN + "a" + ".a" * 40_000 + " = 1", "key is nested too deeply"),
        (CLEAN + "[" + '"a b" . ' * 40_000 + "a]", "key is nested too deeply"),
        (CLEAN + "a = " + "{a = " * 5000, "nested too deeply"),
        ('{"model": [' + "[], " * 200_000 + "[]]}", "more keys or lists than the limit of 100,000"),
        (CLEAN + "\r" * 200_000 + "=", "not valid"),
        (CLEAN + "a = " + '"\\' * 200_000, "longer than the limit"),
        (CLEAN + "a" + " " * 200_000 + "1" + " " * 200_000, "not valid"),
    ],
    ids=range(10),
)
def test_costly_contract_files(tmp_path, content, message):
    (tmp_path / "file").write_text(content)
    assert_refused(gp.load_contract, tmp_path / "file", message)


def test_comments_and_long_lists_are_within_the_limits(tmp_path):
    comment, spots = "# " + ".['" * 2000 + "\n", ", ".join(["100.5"] * 4096)
    text = comment + f"[model]\nspot = [{spots}]\nrate = 0.05\nvol = 0.2\n" + CLEAN[CLEAN.index("[option]") :]
    (tmp_path / "file").write_text(text)
    assert len(gp.load_contract(tmp_path / "file")[1].spot) == 4096


def test_policies_of_false_shapes_and_sizes(tmp_path):
    good, path = dict(np.load(POLICY)), tmp_path / "policy.npz"
    gp.load_policy(POLICY, backend="numpy")  # so that no import is counted below
    header = json.loads(good["header"].tobytes())
    for change, message in [
        ({"tables": good["tables"].T}, "tables has the shape"),
        ({"tables": good["tables"] * 1e270}, "infinity"),
        ({"header": np.frombuffer(b"[" * 100_000, np.uint8)}, "nested too deeply"),
        ({"header": np.frombuffer(json.dumps(header | {"train": 10**8}).encode(), np.uint8)}, "tables has the shape"),
    ]:
        np.savez(path, **good | change)
        assert_refused(lambda path: gp.load_policy(path, backend="numpy"), path, message)
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("huge.npy", claim.getvalue())
    assert_refused(gp.load_policy, path, r"claims the shape \(1000000000000,\)")


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_no_flipped_bit_changes_a_policy(tmp_path, stride):
    data, path, states = POLICY.read_bytes(), tmp_path / "policy.npz", [[130, 80]]
    expected, refused = gp.load_policy(POLICY, backend="numpy").continuation(1, states), 0
    for at in range(0, len(data), stride):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])
        try:
            assert gp.load_policy(path, backend="numpy").continuation(1, states) == expected
        except gp.InputError:
            refused += 1
    assert refused > 0.9 * len(data) / stride  # the rest are dates and other fields of the archive that nothing reads


@pytest.mark.integration
@pytest.mark.parametrize(("reader", "count"), [("contract", 600), ("policy", 200)])
def test_seeded_damage(tmp_path, reader, count):
    assert sum(fuzz.is_refused(reader, seed, tmp_path) for seed in range(count)) > count / 2


def test_what_longer_hunts_have_found(tmp_path):
    assert fuzz.is_refused("policy", 3133, tmp_path), "a spot so small that it vanishes beside the others"


def test_a_payoff_of_exactly_zero_takes_one_fit_on_every_backend(fast_backend):
    for backend in (fast_backend, "numpy"):
        assert gp.load_policy(POLICY, backend=backend).continuation(1, [100, 95])[0] == pytest.approx(16.7954, abs=1e-3)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_the_permissions(tmp_path, mode):
    (path := tmp_path / "policy.npz").touch()
    path.chmod(mode)
    gp.train(*PAPER, train=50).save(path)
    assert os.stat(path).st_mode & 0o777 == mode and gp.load_policy(path).train == 50
