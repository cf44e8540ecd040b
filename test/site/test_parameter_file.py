"""Which blocks of params.yaml apply, against the real rclpy where it is installed."""

import pytest
from hall import hall
from helpers import needs_ros

from icbf_ros import IcbfError
from icbf_ros.site.folder import write_site
from icbf_ros.site.parameters import flatten

SHARED = ["**", "/*", "/*/*", "/*/**", "/**/*", "/r1/**", "r1/*", "/**/r1/**", "/a/r1/*"]


def blocks(*pairs):
    return "".join(f"'{key}':\n  ros__parameters: {{{values}}}\n" for key, values in pairs)


def as_rclpy_reads(path, namespace):
    import rclpy

    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context)
    node = rclpy.create_node(
        "estimator_node",
        namespace=namespace,
        context=context,
        automatically_declare_parameters_from_overrides=True,
    )
    found = {key: p.value for key, p in node.get_parameters_by_prefix("").items()}
    node.destroy_node()
    context.shutdown()
    return found


@needs_ros
@pytest.mark.parametrize("namespace", ["/", "/r1", "/a/r1", "/r1/b"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_same_blocks_apply_in_the_same_order_as_in_rclpy(tmp_path, namespace, order):
    text = blocks(
        *(
            (key, f"sim.seed: {n}, inputs.i{n}: {{preset: range, topic: t}}")
            for n, key in enumerate(SHARED[::order])
        )
    )
    settings = hall(tmp_path, params=text, namespace=namespace).settings
    theirs = as_rclpy_reads(tmp_path / "params.yaml", namespace)
    assert set(settings.inputs) == {key.split(".")[1] for key in theirs if "inputs." in key}
    assert settings.sim.seed == theirs["sim.seed"]


@needs_ros
def test_written_text_stays_text_for_rcl_and_for_us(tmp_path):
    ids = ["12E4", "1e-3", "0x6a01", "007", "1.5", "y", "N", "on", "inf", "NaN", ".inf", "-5", "~"]
    inputs = (f"i{n}: {{preset: range, topic: t, fixed_id: '{x}'}}" for n, x in enumerate(ids))
    site = hall(tmp_path, params=f"inputs: {{{', '.join(inputs)}}}")
    write_site(tmp_path, site)
    for values in (
        as_rclpy_reads(tmp_path / "params.yaml", "/"),
        flatten(hall(tmp_path, params=(tmp_path / "params.yaml").read_text()).settings),
    ):
        assert [values[f"inputs.i{n}.fixed_id"] for n in range(len(ids))] == ids


SLOW, FAST = "robot.max_speed: 0.3", "robot.max_speed: 0.9"


@pytest.mark.parametrize(
    ("text", "namespace", "wrong"),
    [
        (blocks(("/**", SLOW), ("amcl", "autostart: true"), ("/cam/**", "gain: 1")), None, []),
        (blocks(("/**", SLOW), ("gazebo", "publish_rate: 100")), None, []),
        (blocks(("/r1/**", SLOW), ("/r2/**", FAST)), "r1", []),
        (blocks(("/**", FAST), ("/r1/**", SLOW)), "/r1/", []),
        (blocks(("/**", "use_sim_time: true"), ("/r1/**", SLOW)), None, [False]),
        (f"r1:\n  '**':\n    ros__parameters: {{{SLOW}}}\n", None, [False]),
        (blocks(("/**", SLOW), ("/r2/**", FAST)), None, [True]),
        (blocks(("/**", SLOW), ("icbf_ros", FAST)), None, [True]),
        (f"/**:\n  ros__parameters:\n    {SLOW}\n    inputs:\n    sensor:\n", None, []),
    ],
)
def test_only_our_blocks_apply(tmp_path, text, namespace, wrong):
    site = hall(tmp_path, params=text, namespace=namespace)
    assert site.settings.robot.max_speed == 0.3
    assert [note.wrong for note in site.notes] == wrong


BOMB = "a0: &a0 {k: 1}\n" + "".join(
    f"a{n}: &a{n} {{{', '.join(f'k{k}: *a{n - 1}' for k in range(9))}}}\n" for n in range(1, 9)
)


@pytest.mark.parametrize(
    ("text", "namespace", "message"),
    [
        (blocks(("icbf_ros", SLOW)), None, "nothing in it applies.*'/icbf_ros'.*'/[*][*]'"),
        (blocks(("amcl", "alpha1: 0.2")), None, "nothing in it applies"),
        (blocks(("/**", ""), ("/icbf", SLOW)), None, "nothing in it applies"),
        (blocks(("/r1/**", SLOW)), "", "nothing in it applies"),
        (blocks(("/*", SLOW)), "r1", "nothing in it applies"),
        (blocks(("/r1/**", SLOW), ("/r2/**", FAST)), None, "'/r1', '/r2'.*--namespace"),
        (blocks(("/**", FAST), ("safety_filter_node", SLOW)), None, "share one set"),
        ("/**:\n  ros__parameters: robot.max_speed=0.3\n", None, "line 2: parameters belong"),
        pytest.param("[" * 1000 + "\n", None, "nested too deeply", id="deep"),
        pytest.param(
            "x:\n ros__parameters:\n  " + BOMB.replace("\n", "\n  "), None, "limit", id="aliases"
        ),
    ],
)
def test_a_file_of_which_nothing_applies_is_refused(tmp_path, text, namespace, message):
    with pytest.raises(IcbfError, match=message):
        hall(tmp_path, params=text, namespace=namespace)
